//! A small company for the seeded tests, and random changes of every kind to make to it.

use rolecall_server::Settings;

use super::*;

const PEOPLE: usize = 6;
const VALUES: [&str; 7] = ["eng", "ops", "sales", "it", "team-red", "team-Red", "team-blue"];
const NAMES: [&str; 6] = ["red", "blue", "squad-red", "squad-blue", "crew", "eng"];
const PERMISSIONS: [&str; 5] = ["code:write", "books:read", "books:*", "rolecall:users:write", "rolecall:tokens:write"];

/// The first seeds. `ROLECALL_TEST_SEEDS` asks for another number of them.
pub fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("ROLECALL_TEST_SEEDS").map_or(usual, |count| count.parse().unwrap())
}

#[derive(Debug)]
pub struct Request {
    pub method: &'static str,
    pub path: String,
    pub body: Value,
}

impl Request {
    pub fn new(method: &'static str, path: impl Into<String>, body: Value) -> Self {
        Self { method, path: path.into(), body }
    }

    pub async fn send(&self, caller: &Caller, query: &str) -> Reply {
        let path = format!("{}{}{query}", self.path, if self.path.contains('?') { '&' } else { '?' });
        let body = match &self.body {
            Value::Null => String::new(),
            Value::String(file) => file.clone(),
            json => json.to_string(),
        };
        caller.send(self.method, &path, body).await
    }
}

pub struct Company {
    pub app: TestApp,
    /// What the provider says of each person.
    pub people: Vec<Value>,
    has_scim: bool,
}

fn some(dice: &mut Dice, choices: &[&str], most: usize) -> Vec<String> {
    (0..dice.below(most + 1)).map(|_| dice.pick(choices).to_owned()).collect()
}

impl Company {
    pub fn claims(dice: &mut Dice, subject: &str) -> Value {
        let groups = Vec::from_iter(some(dice, &VALUES, 3).into_iter().chain(["staff".into()]));
        with(&dice.person(subject), json!({"groups": groups}))
    }

    /// Everybody has signed in, on the strength of a rule about `staff`.
    pub async fn start(dice: &mut Dice, provider: Value) -> Self {
        Self::start_with(dice, provider, |_| {}).await
    }

    pub async fn start_with(dice: &mut Dice, provider: Value, adjust: impl FnOnce(&mut Settings)) -> Self {
        let app = TestApp::build(provider, adjust).await;
        app.map("staff", "developer").await;
        app.create("orgs", json!({"name": "sales"})).await;
        app.create("groups", json!({"name": "crew", "roles": ["operator"]})).await;
        let people = Vec::from_iter((0..PEOPLE).map(|number| Self::claims(dice, &format!("user-{number}"))));
        for claims in &people {
            app.sign_in(claims).await;
        }
        Self { app, people, has_scim: false }
    }

    /// Turns SCIM on, and pushes everybody into a few groups, whose ids are other groups' names.
    pub async fn push_groups(&mut self, dice: &mut Dice) {
        let made = self.app.admin.post(&format!("{CORP}/scim/token"), json!({})).await.expect(200);
        let (scim, mut ids) = (self.app.browser().bearer(&text(&made["token"])), Vec::new());
        for claims in &self.people {
            let user = json!({"userName": claims["email"], "externalId": claims["sub"]});
            ids.push(json!({"value": scim.post("/scim/v2/corp/Users", user).await.json["id"]}));
        }
        for (name, id) in [("staff", "eng"), ("it", "staff"), ("team-red", "it"), ("ops", "team-blue")] {
            let members = Vec::from_iter(ids.iter().filter(|_| name == "staff" || dice.below(2) == 0));
            let group = json!({"displayName": name, "externalId": id, "members": members});
            assert_eq!(scim.post("/scim/v2/corp/Groups", group).await.status, 201);
        }
        self.has_scim = true;
    }

    /// Leaves console permissions just out of people's reach: in rules that came too late, behind denies, and with
    /// people who are shut out or disabled.
    pub async fn lay_traps(&self, dice: &mut Dice) {
        let (app, users) = (&self.app, each(self.app.users().await, "/id"));
        let send = async |request: Request| request.send(&app.admin, "force=true").await;
        let template =
            |kind| json!({"claimValue": "team-(.+)", "match": "regex", "targetType": kind, "targetTemplate": "$1"});
        app.rule(template("group")).await;
        app.rule(template("role")).await;
        for user in users.iter().filter(|_| dice.below(3) == 0) {
            send(Request::new("PUT", format!("users/{user}/roles/admin"), Value::Null)).await.expect(204);
        }
        if dice.below(3) > 0 {
            app.map("it", "admin").await;
        }
        for (value, role) in [("ops", "admin"), ("sales", "developer")] {
            send(Request::new("POST", "oidc/mappings", with(&rule(value, role), json!({"effect": "deny"}))))
                .await
                .expect(201);
        }
        send(Request::new("PUT", format!("users/{}", dice.pick(&users)), json!({"disabled": true}))).await.expect(200);
    }

    /// One of a collection's objects. The delegate's own role is left alone.
    async fn any(&self, dice: &mut Dice, collection: &str) -> Value {
        let mut all = self.app.admin.list(collection).await;
        all.retain(|object| object["name"] != "delegate");
        if all.is_empty() { json!({"id": "none", "name": "none"}) } else { dice.pick(&all) }
    }

    async fn rule(&self, dice: &mut Dice) -> Value {
        let kind = dice.pick(&["role", "group"]);
        let target = self.any(dice, &format!("{kind}s")).await;
        let plain = with(&rule(dice.pick(&VALUES), ""), json!({"targetType": kind, "targetId": target["id"]}));
        let template = json!({"claimValue": "team-(.+)", "match": "regex", "targetId": null,
            "targetTemplate": dice.pick(&["$1", "squad-$1"])});
        let rule = match dice.below(6) {
            0 | 1 => return dice.rule(),
            2 => with(&plain, template),
            _ => plain,
        };
        let extra = [
            json!({}),
            json!({}),
            json!({"effect": "deny"}),
            json!({"org": "sales"}),
            json!({"orgClaimPath": "groups"}),
            json!({"providerId": "corp", "claimPath": "@groups"}),
            json!({"expiresAt": self.app.time(3600)}),
            json!({"expiresAt": self.app.time(3600), "effect": "deny"}),
        ];
        with(&rule, dice.pick(&extra))
    }

    /// A request that may well be refused.
    pub async fn change(&self, dice: &mut Dice) -> Request {
        match dice.below(20) {
            0..=5 => self.change_rules(dice).await,
            6..=10 => self.change_directory(dice).await,
            11..=12 => self.change_provider(dice).await,
            13..=17 => self.change_account(dice).await,
            _ => {
                let kinds = "mapping,role,group,org,provider,scim,grant";
                let seq = self.any(dice, &format!("audit?limit=12&type={kinds}")).await["seq"].clone();
                Request::new("POST", dice.pick(&["policy/restore", "policy/revert"]), json!({"seq": seq}))
            }
        }
    }

    async fn change_rules(&self, dice: &mut Dice) -> Request {
        let (old, new) = (self.any(dice, "oidc/mappings").await, self.rule(dice).await);
        let path = rule_path(&text(&old["id"]));
        match dice.below(8) {
            0..=2 => Request::new("POST", "oidc/mappings", new),
            3 => Request::new("PUT", path, new),
            4 => {
                let edits = [json!({"enabled": old["enabled"] == false}), json!({"expiresAt": self.app.time(3600)})];
                Request::new("PUT", path, with(&old, dice.pick(&edits)))
            }
            5 => Request::new("DELETE", path, Value::Null),
            6 => Request::new("POST", "oidc/mappings/apply", json!({"create": [new], "delete": [old["id"]]})),
            _ => {
                let row = format!("groups,{},role,{}", dice.pick(&VALUES), dice.pick(&["operator", "admin", "red"]));
                Request::new(
                    "POST",
                    "oidc/mappings/import",
                    format!("claimPath,claimValue,targetType,targetId\n{row}").into(),
                )
            }
        }
    }

    async fn change_directory(&self, dice: &mut Dice) -> Request {
        let collection = dice.pick(&["roles", "roles", "groups", "groups", "orgs"]);
        let (old, name) = (self.any(dice, collection).await, json!({"name": dice.pick(&NAMES)}));
        let content = match collection {
            "roles" => json!({"permissions": some(dice, &PERMISSIONS, 2)}),
            "groups" => json!({"roles": [self.any(dice, "roles").await["id"]]}),
            _ => name.clone(),
        };
        let path = format!("{collection}/{}", text(&old["id"]));
        match dice.below(6) {
            0 | 1 => Request::new("POST", collection, with(&name, content)),
            2 => Request::new("PUT", path, with(&old, name)),
            3 | 4 => Request::new("PUT", path, with(&old, content)),
            _ => Request::new("DELETE", path + "?deleteRules=true", Value::Null),
        }
    }

    async fn change_provider(&self, dice: &mut Dice) -> Request {
        if self.has_scim && dice.below(2) == 0 {
            let settings = json!({"groupValue": dice.pick(&["displayName", "externalId"]),
                "linkClaim": dice.pick(&["sub", "sub", "units"])});
            return Request::new("PUT", format!("{CORP}/scim"), settings);
        }
        let edits = [
            json!({"strict": dice.below(2) == 0}),
            json!({"sync": dice.pick(&["reconcile", "additive", "first_login"])}),
            json!({"defaultRoles": [self.any(dice, "roles").await["id"]]}),
            json!({"stripPrefix": dice.pick(&["", "team-"])}),
            json!({"enabled": dice.below(4) > 0}),
        ];
        Request::new("PUT", CORP, dice.pick(&edits))
    }

    async fn change_account(&self, dice: &mut Dice) -> Request {
        let user = format!("users/{}", text(&self.any(dice, "users").await["id"]));
        let collection = dice.pick(&["roles", "groups"]);
        let held = format!("{user}/{collection}/{}", text(&self.any(dice, collection).await["id"]));
        match dice.below(9) {
            0 | 1 => Request::new("PUT", held, dice.pick(&[json!({}), json!({"org": "sales"})])),
            2 => Request::new("PUT", held, json!({"expiresAt": self.app.time(3600)})),
            3 => Request::new("DELETE", held, Value::Null),
            4 | 5 => Request::new("PUT", user, json!({"disabled": dice.below(3) == 0})),
            6 => Request::new("DELETE", user, Value::Null),
            _ => {
                let subject = format!("user-{}", dice.below(PEOPLE + 3));
                Request::new("POST", user + "/relink", json!({"subject": subject, "replace": true}))
            }
        }
    }
}
