//! The company's people, with the claims that their providers send.

use std::sync::LazyLock;

use rolecall_engine::text::search_key;
use serde_json::{Map, Value, json};

use super::{HISTORY_DAYS, catalogue::*};
use crate::demo::sample::{Person, Realm};

const STAFF: usize = 540;
const SUBSIDIARY_STAFF: usize = 60;

const GIVEN_NAMES: [&str; 50] = [
    "Ada",
    "Ben",
    "Cleo",
    "Dev",
    "Eli",
    "Fay",
    "Gus",
    "Hana",
    "Ivo",
    "Jun",
    "Zoë",
    "José",
    "Łukasz",
    "Søren",
    "Amélie",
    "Nguyệt",
    "Björn",
    "İpek",
    "Chidi",
    "Mei",
    "Priya",
    "Tariq",
    "Oksana",
    "Mateo",
    "Naledi",
    "Kenji",
    "Siobhán",
    "Yusuf",
    "Lena",
    "Omar",
    "Inês",
    "Kwame",
    "Anouk",
    "Ravi",
    "Noor",
    "Tomáš",
    "Greta",
    "Malik",
    "Aroha",
    "Dmitri",
    "Xiadani",
    "Femi",
    "Sanna",
    "Hugo",
    "Leila",
    "Arjun",
    "Wanjiru",
    "Émile",
    "Maximiliane-Alexandra",
    "Juan Sebastián",
];
/// Each says that the person is not real.
const FAMILY_NAMES: [&str; 12] = [
    "Sample",
    "Example",
    "Placeholder",
    "Testperson",
    "Specimen",
    "Mockup",
    "Stand-In",
    "Exemplário",
    "Fictício",
    "Beispielmüller",
    "Notreal",
    "Pseudonym-Imaginary de la Muestra",
];

pub static REALMS: LazyLock<Vec<Realm>> = LazyLock::new(|| {
    let realm =
        |id: &str, name: &str, people| Realm { id: id.into(), name: name.into(), group_claim_paths: None, people };
    let mut staff = Vec::from_iter((0..STAFF).map(employee));
    cast(&mut staff);
    vec![
        realm("entra", "Entra ID (demo)", staff),
        realm("okta", "Okta (demo)", (STAFF..STAFF + SUBSIDIARY_STAFF).map(subsidiary_employee).collect()),
    ]
});

fn named(index: usize) -> Person {
    let name = format!("{} {}", GIVEN_NAMES[index % GIVEN_NAMES.len()], FAMILY_NAMES[index / GIVEN_NAMES.len()]);
    Person { login: Some(search_key(&name).replace(' ', ".")), name, ..Person::default() }
}

pub fn subject(person: &Person) -> String {
    guid(&person.login())
}

fn entra_claims(person: &Person, groups: &[String]) -> Map<String, Value> {
    let mut ids = Vec::from_iter(groups.iter().map(|name| guid(name)));
    ids.sort();
    ids.dedup();
    let claims = json!({"email_verified": null, "xms_edov": true, "sub": subject(person), "tid": guid("tenant"), "oid": guid(&person.name), "groups": ids});
    claims.as_object().cloned().unwrap_or_default()
}

fn department_of(draw: usize) -> &'static Department {
    let seats = DEPARTMENTS.iter().flat_map(|department| std::iter::repeat_n(department, department.share));
    seats.cycle().nth(draw).unwrap_or(&DEPARTMENTS[0])
}

fn groups_in(department: &Department, index: usize) -> Vec<String> {
    let (one_in, projects, teams) = (|about: &str, range: usize| draw(about, index, range) == 0, projects(), teams());
    let mut groups = vec![department.name.to_owned(), office(draw("office", index, OFFICES.len()))];
    groups.push(if one_in("contractor", 14) { CONTRACTORS } else { ALL_STAFF }.to_owned());
    let sometimes = [
        (one_in("lead", 6), department.leads()),
        (one_in("operator", 11), department.operators()),
        (one_in("guest", 3), DEPARTMENTS[draw("guest of", index, DEPARTMENTS.len())].guests()),
        (one_in("audit", 70), INTERNAL_AUDIT.to_owned()),
        (one_in("team", 2), teams[draw("which team", index, teams.len())].clone()),
        (one_in("legacy", 9), UNLABELLED[index % UNLABELLED.len()].to_owned()),
    ];
    groups.extend(sometimes.into_iter().filter(|(is_member, _)| *is_member).map(|(_, group)| group));
    groups.extend(
        (0..draw("projects", index, 3)).map(|nth| projects[draw("project", index * 3 + nth, projects.len())].clone()),
    );
    groups
}

/// One in twenty moves to another department at some time.
fn employee(index: usize) -> Person {
    let (mut person, seat) = (named(index), draw("department", index, 50));
    person.claims = entra_claims(&person, &groups_in(department_of(seat), index));
    if draw("moves", index, 20) == 0 {
        person.earlier = Some(entra_claims(&person, &groups_in(department_of(seat + 17), index)));
        person.changes_on_day = 20 + draw("moves on", index, HISTORY_DAYS as usize - 22) as i64;
    }
    person
}

fn subsidiary_employee(index: usize) -> Person {
    let own = [1, 1, 1, 2, 3, 3, 4, 4, 5, 6][index % 10];
    let groups = [0, own, if matches!(own, 2 | 5) { 1 } else { 0 }].map(|at| SUBSIDIARY_GROUPS[at].0);
    let mut person = named(index);
    person.claims.insert("sub".into(), subject(&person).into());
    person.claims.insert("groups".into(), json!(std::collections::BTreeSet::from(groups)));
    if index == STAFF {
        person.note = "An engineer at the subsidiary".into();
    }
    person
}

/// The first few have a story each, and are offered on the provider's page.
fn cast(staff: &mut [Person]) {
    let [engineering, reliability, finance, ..] = &DEPARTMENTS;
    let of = |groups: &[&str]| Vec::from_iter(groups.iter().map(|name| (*name).to_owned()).chain([office(0)]));
    let everywhere = [
        of(&[ALL_STAFF]),
        projects(),
        (0..OFFICES.len()).map(office).collect(),
        DEPARTMENTS.iter().map(|department| department.name.to_owned()).collect(),
        DEPARTMENTS[3..8].iter().map(Department::leads).collect(),
    ];
    let (leads, approvers) = (reliability.leads(), finance.leads());
    let stories = [
        ("An admin: start here", of(&[ALL_STAFF, DEPARTMENTS[11].name, ADMINS])),
        ("An engineer, who cannot deploy to production", of(&[ALL_STAFF, engineering.name, "Team Search Platform"])),
        ("An auditor: sees the console, changes nothing", of(&[ALL_STAFF, INTERNAL_AUDIT, AUDITORS])),
        ("A contractor, whom a rule denies deploying", of(&[CONTRACTORS, reliability.name, &leads])),
        ("Could deploy until last week", of(&[ALL_STAFF, reliability.name])),
        ("Her email is not verified, so she is refused", of(&[ALL_STAFF])),
        ("Approves payments", of(&[ALL_STAFF, finance.name, &approvers])),
        ("A programme manager, in 80 groups", everywhere.concat()),
    ];
    for (person, (note, groups)) in staff.iter_mut().zip(stories) {
        (person.claims, person.earlier, person.note) = (entra_claims(person, &groups), None, note.to_owned());
    }
    staff[4].earlier = Some(entra_claims(&staff[4], &of(&[ALL_STAFF, reliability.name, &leads])));
    staff[4].changes_on_day = HISTORY_DAYS - 6;
    staff[5].claims.insert("xms_edov".into(), false.into());
    // Hana has company.
    for index in [57, 149, 333] {
        staff[index].claims = entra_claims(&staff[index], &everywhere.concat());
    }
}
