//! What people type into a search field.

use rolecall_engine::text::SearchWords;

#[test]
fn words_are_found_in_any_order_and_case_with_or_without_accents() {
    for (typed, text) in [
        ("sample ben", "Ben Sample"),
        ("Sample, Ben", "Ben Sample"),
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
fn the_very_name_ranks_above_the_start_of_a_word_and_that_above_its_middle() {
    let words = SearchWords::new("Admin");
    assert_eq!(["admin", "wiki-administrator", "sysadmin", "auditor"].map(|name| words.rank(name)), [0, 1, 2, 3]);
}
