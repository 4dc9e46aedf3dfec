//! What people type into a search field.

use rolecall_engine::text::SearchWords;

#[test]
fn words_are_found_in_any_order_and_case_with_or_without_accents() {
    for (typed, text) in [
        ("sample ben", "Ben Sample"),
        ("Sample, Ben", "Ben Sample"),
        ("\"Ben Sample\" <ben@example.com>;", "Ben Sample ben@example.com"),
        ("zoe muller", "Zoë Müller"),
        ("Zoe\u{308}", "Zoë"),
        ("ZOË", "Zoe"),
        ("lukasz strasse", "Łukasz Straße"),
        ("soren", "Søren"),
        ("o'neil", "O’Neil"),
        ("istanbul", "İstanbul"),
        ("山田", "山田 花子"),
        ("  ", "Anything"),
    ] {
        assert!(SearchWords::new(typed).are_in(text), "{typed} in {text}");
    }
    assert!(!SearchWords::new("ben example").are_in("Ben Sample"));
}

#[test]
fn the_closer_a_name_is_to_the_words_the_better_it_ranks() {
    let names = ["wiki admin", "admin:wiki", "wiki-administrator", "wiki-sysadmin", "wiki-auditor"];
    assert_eq!(names.map(|name| SearchWords::new("Wiki Admin").rank(name)), [0, 1, 2, 3, 4]);
}
