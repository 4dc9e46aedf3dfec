//! A made-up company: its people's claims, and the policy that maps them.

use serde_json::{Value, json};

const LISTS: usize = 500;

#[derive(Clone, Copy)]
pub struct Company {
    /// Each team has a rule, and one more rule is for `staff`.
    teams: usize,
}

impl Company {
    pub const fn with_rules(rules: usize) -> Self {
        Self { teams: rules - 1 }
    }

    /// In 20 groups: `staff` and five teams, which rules map, and a department and 13 lists, which none does.
    pub fn person(self, number: usize) -> Value {
        let pick = |kind: &'static str, count: usize, among: usize| {
            (0..count).map(move |nth| format!("{kind}-{:05}", (number * 7919 + nth * (among / count)) % among))
        };
        let groups = pick("team", 5, self.teams).chain(pick("department", 1, 100)).chain(pick("list", 13, LISTS));
        json!({
            "sub": format!("sample-{number}"),
            "name": format!("Sample Person {number}"),
            "preferred_username": format!("sample{number}"),
            "email": format!("sample{number}@example.com"),
            "email_verified": true,
            "groups": Vec::from_iter(groups.chain(["staff".to_owned()])),
        })
    }

    /// Half of the teams get one of 50 roles. The others are put in groups, ten to each, which carry a role.
    pub fn policy(self) -> String {
        let rule = |value: &str, kind: &str, target: &str| {
            format!(
                "[[mappings]]\nclaimPath='groups'\nclaimValue='{value}'\ntargetType='{kind}'\ntargetId='{target}'\n"
            )
        };
        let roles = (0..50).map(|role| format!("[[roles]]\nname='role-{role}'\npermissions=['app{role}:use']\n"));
        let groups = (0..=self.teams / 20)
            .map(|group| format!("[[groups]]\nname='group-{group}'\nroles=['role-{}']\n", group % 50));
        let rules = (0..self.teams).map(|team| match team % 2 {
            0 => rule(&format!("team-{team:05}"), "role", &format!("role-{}", team / 2 % 50)),
            _ => rule(&format!("team-{team:05}"), "group", &format!("group-{}", team / 20)),
        });
        let named = ["wiki", "canteen"].map(|name| format!("[[roles]]\nname='{name}'\n"));
        roles.chain(named).chain(groups).chain(rules).chain([rule("staff", "role", "wiki")]).collect()
    }
}
