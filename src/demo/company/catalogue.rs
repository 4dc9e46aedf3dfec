//! What the company consists of, and what its providers call each part.

use aws_lc_rs::digest;

/// A department, and the application that it runs.
pub struct Department {
    pub name: &'static str,
    pub application: &'static str,
    /// Starts the names of the application's roles and permissions.
    pub key: &'static str,
    /// What its `approver` may do.
    pub approval: &'static str,
    /// Of every 50 people.
    pub share: usize,
}

const fn department(name: &'static str, [application, key, approval]: [&'static str; 3], share: usize) -> Department {
    Department { name, application, key, approval, share }
}

pub const DEPARTMENTS: [Department; 12] = [
    department("Engineering", ["Source control", "code", "merge"], 11),
    department("Site Reliability", ["Deployments", "deploy", "production"], 2),
    department("Finance and Treasury", ["Payments", "payments", "approve"], 3),
    department("Sales", ["Customer records", "crm", "discount"], 9),
    department("Customer Support", ["Help desk", "tickets", "refund"], 8),
    department("Data and Analytics", ["Data warehouse", "warehouse", "export"], 3),
    department("People and Culture", ["People directory", "people", "hire"], 2),
    department("Payroll and Benefits", ["Payroll", "payroll", "release"], 1),
    department("Legal, Risk and Regulatory Compliance", ["Contracts", "contracts", "sign"], 2),
    department("Marketing and Communications", ["Campaigns", "campaigns", "publish"], 4),
    department("Procurement", ["Expenses", "expenses", "reimburse"], 2),
    department("Workplace Technology", ["Wiki", "wiki", "moderate"], 3),
];

pub const OFFICES: [&str; 8] = ["Dublin", "Kraków", "Malmö", "Montréal", "Nairobi", "São Paulo", "Singapore", "Zürich"];

/// No rule looks for these yet.
const TEAM_SUBJECTS: [&str; 5] = ["Billing", "Mobile", "Onboarding", "Search", "Security"];
const TEAM_KINDS: [&str; 5] = ["Design", "Platform", "Quality", "Research", "Support Escalations"];

const PROJECT_NAMES: [&str; 18] = [
    "Amber", "Basalt", "Cedar", "Delta", "Ember", "Fjord", "Garnet", "Harbour", "Indigo", "Juniper", "Kelp", "Lantern",
    "Meadow", "Nimbus", "Orchid", "Pebble", "Quartz", "Reed",
];
const PROJECT_PHASES: [&str; 3] = ["Build", "Rollout", "Steering Committee and External Advisers"];

pub const ALL_STAFF: &str = "All staff";
pub const CONTRACTORS: &str = "Contractors and agency workers";
pub const INTERNAL_AUDIT: &str = "Internal Audit";
pub const ADMINS: &str = "Rolecall admins";
pub const AUDITORS: &str = "Rolecall auditors";
/// Nobody has labelled these, so the console knows only their ids.
pub const UNLABELLED: [&str; 3] = ["Legacy VPN", "Licence pool", "Printer users"];

/// The groups of the subsidiary's provider, which sends names, each with the group that it fills here. The last has none.
pub const SUBSIDIARY_GROUPS: [(&str, &str); 7] = [
    ("Everyone", ALL_STAFF),
    ("SG-EXAMPLE-LABS-Engineering-Product-Development-Permanent", "Engineering"),
    ("SG-EXAMPLE-LABS-Engineering-Product-Development-Team-Leads", "Engineering leads"),
    ("SG-EXAMPLE-LABS-Commercial-Sales-and-Partnerships-EMEA", "Sales"),
    ("SG-EXAMPLE-LABS-Customer-Success-Second-Line-Support", "Customer Support"),
    ("SG-EXAMPLE-LABS-External-Contractors-Time-Limited", CONTRACTORS),
    ("SG-EXAMPLE-LABS-Facilities-Building-Access-Laboratory-Wing-B", ""),
];

impl Department {
    pub fn leads(&self) -> String {
        format!("{} leads", self.name)
    }

    pub fn operators(&self) -> String {
        format!("{} operators", self.application)
    }

    /// Guests from other departments. It gives a role with no group between.
    pub fn guests(&self) -> String {
        format!("APP-{}-Production-Read-Only-Users", self.application.replace(' ', "-"))
    }

    pub fn role(&self, kind: &str) -> String {
        format!("{}-{kind}", self.key)
    }
}

pub fn office(index: usize) -> String {
    format!("Office {}", OFFICES[index % OFFICES.len()])
}

pub fn teams() -> Vec<String> {
    TEAM_SUBJECTS.iter().flat_map(|subject| TEAM_KINDS.map(|kind| format!("Team {subject} {kind}"))).collect()
}

pub fn projects() -> Vec<String> {
    PROJECT_NAMES.iter().flat_map(|name| PROJECT_PHASES.map(|phase| format!("Project {name} {phase}"))).collect()
}

fn hash(text: &str) -> [u8; 16] {
    std::array::from_fn({
        let digest = digest::digest(&digest::SHA256, text.as_bytes());
        move |index| digest.as_ref()[index]
    })
}

/// The object id that the main provider sends in place of a name.
pub fn guid(name: &str) -> String {
    let hex = format!("{:032x}", u128::from_be_bytes(hash(name)));
    format!("{}-{}-4{}-8{}-{}", &hex[..8], &hex[8..12], &hex[13..16], &hex[17..20], &hex[20..])
}

/// Below `range`. It looks random, and depends only on what it is asked about.
pub fn draw(about: &str, index: usize, range: usize) -> usize {
    (u128::from_be_bytes(hash(&format!("{about} {index}"))) % range as u128) as usize
}
