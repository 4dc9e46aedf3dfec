//! The company's roles, groups, rules and applications, as the API takes them.

use serde_json::{Value, json};

use super::catalogue::*;

pub const SECOND_APPROVER: &str = "treasury-cross-border-payments-second-approver-emea-and-apac";
const RULES: usize = 200;

fn roles() -> Vec<Value> {
    let of_department = |it: &Department| {
        let kinds = [
            ("user", "Opens", vec!["read"]),
            ("editor", "Works in", vec!["read", "write"]),
            ("approver", "Signs things off in", vec!["read", it.approval]),
            ("auditor", "Reads the records of", vec!["read", "audit"]),
            ("administrator", "Can do anything in", vec!["*"]),
        ];
        kinds.map(|(kind, verb, actions)| {
            let permissions = Vec::from_iter(actions.iter().map(|action| format!("{}:{action}", it.key)));
            json!({"name": it.role(kind), "description": format!("{verb} {}.", it.application), "permissions": permissions})
        })
    };
    let long = json!({"name": SECOND_APPROVER, "description": "Countersigns large transfers.", "permissions": ["payments:approve"]});
    DEPARTMENTS.iter().flat_map(of_department).chain([long]).collect()
}

fn groups() -> Vec<Value> {
    let group = |name: &str, roles: Vec<String>| json!({"name": name, "roles": roles});
    let mut groups = vec![
        group(ALL_STAFF, DEPARTMENTS[10..].iter().map(|it| it.role("user")).collect()),
        group(CONTRACTORS, vec![DEPARTMENTS[11].role("user")]),
        group(INTERNAL_AUDIT, DEPARTMENTS.iter().map(|it| it.role("auditor")).collect()),
    ];
    for it in &DEPARTMENTS {
        groups.push(group(it.name, vec![it.role("user"), it.role("editor")]));
        groups.push(group(&it.leads(), vec![it.role("approver")]));
        groups.push(group(&it.operators(), vec![it.role("administrator")]));
    }
    groups.extend((0..OFFICES.len()).map(office).chain(projects()).map(|name| group(&name, Vec::new())));
    groups
}

/// On a group of the main provider, by its name there.
pub fn rule(name: &str, kind: &str, target: &str) -> Value {
    json!({"providerId": "entra", "claimPath": "groups", "claimValue": guid(name), "targetType": kind, "targetId": target})
}

fn with(mut rule: Value, more: Value) -> Value {
    for (field, value) in more.as_object().into_iter().flatten() {
        rule[field] = value.clone();
    }
    rule
}

/// The rules that the admin adds as time goes by.
pub fn later_rules() -> Vec<Value> {
    let deny =
        |role: String, note| with(rule(CONTRACTORS, "role", &role), json!({"effect": "deny", "description": note}));
    let [engineering, reliability, finance, ..] = &DEPARTMENTS;
    let mfa =
        json!({"conditions": {"claims": [{"claimPath": "amr", "claimValue": "mfa"}]}, "description": "Only with MFA"});
    vec![
        deny(finance.role("approver"), "Contractors do not approve payments"),
        with(rule(&finance.leads(), "role", SECOND_APPROVER), mfa),
        rule(engineering.name, "role", &reliability.role("user")),
        deny(reliability.role("administrator"), "Contractors do not administer production"),
        deny(reliability.role("approver"), "Contractors do not release to production"),
    ]
}

/// As [`crate::demo::seed::set_up`] takes it.
pub fn at_the_start() -> Value {
    let groups = groups();
    let names = groups.iter().filter_map(|group| group["name"].as_str());
    let mut rules = Vec::from_iter(names.map(|name| rule(name, "group", name)));
    rules.extend([rule(ADMINS, "role", "admin"), rule(AUDITORS, "role", "auditor")]);
    rules.extend(DEPARTMENTS.iter().map(|it| rule(&it.guests(), "role", &it.role("user"))));
    for (value, group) in SUBSIDIARY_GROUPS.into_iter().filter(|(_, group)| !group.is_empty()) {
        rules.push(with(rule("", "group", group), json!({"providerId": "okta", "claimValue": value})));
    }
    // Each project has one application, and some may write in it.
    let projects = projects();
    let needs = ["user", "editor"].into_iter().flat_map(|kind| projects.iter().enumerate().map(move |it| (kind, it)));
    let needs = needs.map(|(kind, (index, project))| rule(project, "role", &DEPARTMENTS[index / 3 % 12].role(kind)));
    let wanted = RULES - rules.len() - later_rules().len();
    rules.extend(needs.take(wanted));
    let guardrails = json!([
        {"name": "Few admins", "kind": "atMost", "role": "admin", "count": 5},
        {"name": "Nobody both releases and pays", "kind": "neverBoth", "roles": ["deploy-administrator", "payments-approver"]},
    ]);
    json!({"roles": roles(), "groups": groups, "rules": rules, "guardrails": guardrails, "requireVerifiedEmail": true})
}

/// The list of groups that the main provider lets an admin download.
pub fn labels_csv() -> String {
    let mapped = Vec::from_iter(groups().iter().filter_map(|group| group["name"].as_str().map(str::to_owned)));
    let others = [ADMINS, AUDITORS].map(str::to_owned).into_iter().chain(DEPARTMENTS.iter().map(Department::guests));
    let rows = mapped.into_iter().chain(others).chain(teams()).map(|name| format!("{},\"{name}\"\n", guid(&name)));
    rows.fold("id,displayName\n".to_owned(), |file, row| file + &row)
}

pub fn applications() -> impl Iterator<Item = Value> {
    DEPARTMENTS.iter().map(|it| {
        let home = format!("https://{}.example.com", it.key);
        json!({
            "name": it.application,
            "homepage_uri": home,
            "redirect_uris": [format!("{home}/callback")],
            "required_role": it.role("user"),
            "visible_roles": [it.role("*")],
        })
    })
}
