//! Whichever source has a denied value, no series of silences and switches lifts the deny, and a real "no" does.

use chrono::TimeDelta;
use proptest::{collection::vec, prelude::*};
use rolecall_engine::{
    Answer, Answers, Claims, Evidence, Fetch, Memberships, Occasion, Person, StoredEvidence, Update, decide,
};
use serde_json::{Map, Value, json};

use crate::{
    sample_company::{Company, day, roles},
    scenarios::for_all,
};

#[derive(Debug, Clone, Copy, PartialEq)]
enum Carrier {
    AccessToken,
    IdToken,
    Userinfo,
    Graph,
    Google,
    Scim,
    NestedScim,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Step {
    SignIn,
    SignInWithoutAccessToken,
    SignInWithFewerScopes,
    Refresh,
    ThinRefresh,
    RecheckWithoutToken,
    BlankUserinfo,
    ThinAccessToken,
    Bearer,
    BearerWithFewerScopes,
    ThinBearer,
    PushOtherGroup,
    RemoveOtherGroup,
    SwitchMode,
    Relink,
    ScimOff,
    LookupsOff,
    Wait,
}

const CARRIERS: [Carrier; 7] = {
    use Carrier::*;
    [AccessToken, IdToken, Userinfo, Graph, Google, Scim, NestedScim]
};
const STEPS: [Step; 18] = {
    use Step::*;
    [
        SignIn,
        SignInWithoutAccessToken,
        SignInWithFewerScopes,
        Refresh,
        ThinRefresh,
        RecheckWithoutToken,
        BlankUserinfo,
        ThinAccessToken,
        Bearer,
        BearerWithFewerScopes,
        ThinBearer,
        PushOtherGroup,
        RemoveOtherGroup,
        SwitchMode,
        Relink,
        ScimOff,
        LookupsOff,
        Wait,
    ]
};

fn object(value: Value) -> Map<String, Value> {
    value.as_object().unwrap().clone()
}

/// A provider, of whose sources one says that the person is a contractor, and what Rolecall has stored of them.
struct World {
    company: Company,
    carrier: Carrier,
    is_contractor: bool,
    /// Whether the sources that cannot withdraw what the carrier says list groups too.
    others_list_groups: bool,
    uses_lookups: bool,
    pushed: Option<Memberships>,
    stored: (String, String),
}

impl World {
    fn new(carrier: Carrier, others_list_groups: bool, replaces: bool) -> Self {
        let mut company = Company::with([
            json!({"claimValue": "contractors", "targetType": "role", "targetId": "r-member", "effect": "deny"}),
        ]);
        company.provider.default_roles = vec!["r-member".into()];
        let only_if = |wanted: Carrier| (carrier == wanted).then(|| "contractors".to_owned()).into_iter().collect();
        let (direct, nested) = (only_if(Carrier::Scim), only_if(Carrier::NestedScim));
        let pushed = Some(Memberships { link: "first".into(), claim: "groups".into(), replaces, direct, nested });
        let stored = ("{}".into(), json!(StoredEvidence::default()).to_string());
        Self { company, carrier, is_contractor: true, others_list_groups, uses_lookups: true, pushed, stored }
    }

    fn is_pushed(&self) -> bool {
        matches!(self.carrier, Carrier::Scim | Carrier::NestedScim)
    }

    fn says(&self, source: Carrier) -> Map<String, Value> {
        let mut claims = object(json!({"sub": "ann", "email": "ann@example.com", "email_verified": true}));
        let can_withdraw = source as u8 > self.carrier as u8 && self.carrier != Carrier::AccessToken;
        if source == self.carrier && self.is_contractor {
            claims.insert("groups".into(), json!(["staff", "contractors"]));
        } else if self.others_list_groups && !can_withdraw && self.carrier != Carrier::Graph {
            claims.insert("groups".into(), json!(["staff"]));
        }
        if (source, self.carrier) == (Carrier::IdToken, Carrier::Graph) && self.is_contractor {
            claims.insert("hasgroups".into(), true.into());
        }
        claims
    }

    fn answers(&self, fetch: Fetch, can_ask: bool) -> Answers {
        let from = |source| match (self.uses_lookups, can_ask) {
            (false, _) => Answer::Off,
            (_, false) => Answer::Unasked,
            _ => Answer::Given(self.says(source)),
        };
        let token = self.says(Carrier::IdToken);
        Answers {
            fetch,
            at: self.company.now,
            graph: (token.contains_key("hasgroups") && can_ask)
                .then(|| vec!["00000000-0000-4000-8000-000000000001".into()]),
            id_token: Some(token),
            access_token: from(Carrier::AccessToken),
            userinfo: from(Carrier::Userinfo),
            cloud_identity: if self.carrier == Carrier::Google { from(Carrier::Google) } else { Answer::Off },
            is_narrowed: false,
            good_for: TimeDelta::minutes(5),
        }
    }

    /// Goes through the stored form each time, as the server does.
    fn take(&mut self, answers: Option<Answers>, mut update: Update) {
        let provider = &self.company.provider;
        let claims = Claims::from_stored(&self.stored.0).unwrap();
        let mut evidence = serde_json::from_str::<StoredEvidence>(&self.stored.1).unwrap().open(&claims);
        if let Some(answers) = answers {
            evidence = evidence.updated(&answers, provider);
            update = if answers.has_whole_token() { Update::NewToken } else { update };
        }
        let evidence = evidence.with_memberships(self.pushed.clone(), update, provider);
        let claims = evidence.claims(provider).unwrap();
        let stored = evidence.clone().stored_beside(&claims);
        assert_eq!(stored.open(&claims), evidence);
        // A sign-in whose overage stays open is refused, and stores nothing.
        if !claims.has_group_overage() {
            self.stored = (claims.to_stored(), json!(stored).to_string());
        }
    }

    fn step(&mut self, step: Step) {
        self.company.now += TimeDelta::seconds(if step == Step::Wait { 600 } else { 1 });
        let (thin, recheck) = (Some(object(json!({"sub": "ann"}))), self.answers(Fetch::Recheck, true));
        let answers = match step {
            Step::SignIn => Some(self.answers(Fetch::SignIn, true)),
            Step::SignInWithoutAccessToken => Some(self.answers(Fetch::SignIn, false)),
            Step::SignInWithFewerScopes if self.carrier == Carrier::IdToken && !self.others_list_groups => {
                Some(Answers { id_token: thin, is_narrowed: true, ..self.answers(Fetch::SignIn, true) })
            }
            Step::Refresh => Some(recheck),
            Step::ThinRefresh => Some(Answers { id_token: thin, ..recheck }),
            Step::RecheckWithoutToken => Some(Answers { id_token: None, access_token: Answer::Unchanged, ..recheck }),
            Step::ThinAccessToken if self.uses_lookups => {
                Some(Answers { access_token: Answer::Given(object(json!({"scope": "openid"}))), ..recheck })
            }
            Step::BlankUserinfo if self.carrier != Carrier::Userinfo => {
                let userinfo = Answer::Given(object(json!({"groups": ""})));
                Some(Answers { id_token: None, access_token: Answer::Unchanged, userinfo, ..recheck })
            }
            Step::Bearer => Some(self.answers(Fetch::Bearer, false)),
            Step::BearerWithFewerScopes => {
                Some(Answers { id_token: Some(object(json!({"name": "Ann"}))), ..self.answers(Fetch::Bearer, false) })
            }
            Step::ThinBearer => Some(Answers { id_token: thin, ..self.answers(Fetch::Bearer, false) }),
            _ => None,
        };
        // With its carrier turned off, a whole token is the provider's last word.
        let is_looked_up = matches!(self.carrier, Carrier::AccessToken | Carrier::Userinfo | Carrier::Google);
        let is_off = (is_looked_up && !self.uses_lookups)
            || (self.is_pushed() && self.pushed.as_ref().is_none_or(|it| it.link != "first"));
        if is_off && answers.as_ref().is_some_and(Answers::has_whole_token) {
            return;
        }
        let mut update = Update::Review;
        match (step, &mut self.pushed) {
            (Step::PushOtherGroup, Some(pushed)) => {
                _ = (pushed.direct.insert("other".into()), update = Update::Push(self.company.now))
            }
            (Step::RemoveOtherGroup, Some(pushed)) => {
                _ = (pushed.direct.remove("other"), update = Update::Push(self.company.now))
            }
            (Step::SwitchMode, Some(pushed)) => pushed.replaces ^= true,
            (Step::Relink, pushed) => {
                *pushed = Some(Memberships { link: "second".into(), claim: "groups".into(), ..Memberships::default() });
                update = Update::Push(self.company.now);
            }
            (Step::ScimOff, pushed) => *pushed = None,
            (Step::LookupsOff, _) => self.uses_lookups = false,
            _ => {}
        }
        self.take(answers, update);
    }

    fn is_denied(&self) -> bool {
        let claims = Claims::from_stored(&self.stored.0).unwrap();
        let person = Person {
            provider: Some(&self.company.provider),
            claims: &claims,
            grants: &[],
            mapped_before: true,
            confirmed: Default::default(),
        };
        !roles(&decide(&self.company.policy(), &person, Occasion::FreshClaims, self.company.now)).contains(&"member")
    }
}

#[test]
fn a_deny_outlasts_every_silence_and_switch_and_ends_with_a_whole_answer() {
    let cases = (prop::sample::select(&CARRIERS[..]), any::<[bool; 2]>(), vec(prop::sample::select(&STEPS[..]), 1..12));
    for_all(3000, cases, |(carrier, [others_list_groups, replaces], steps), tally| {
        let mut world = World::new(carrier, others_list_groups, replaces);
        for step in [Step::SignIn].into_iter().chain(steps) {
            world.step(step);
            prop_assert!(world.is_denied(), "after {step:?}: {:?}", world.stored);
            let claims = Claims::from_stored(&world.stored.0).unwrap();
            let has_value = |claims: &Claims| claims.to_json().contains("contractors");
            tally.note("the value is confirmed", has_value(&claims));
            tally.note("the value is unconfirmed", !has_value(&claims) && claims.unconfirmed().is_some_and(has_value));
            tally.note("the value is in a gap", !world.stored.0.contains("contractors"));
        }

        (world.is_contractor, world.pushed) = (false, None);
        world.take(Some(world.answers(Fetch::SignIn, true)), Update::Review);
        prop_assert!(!world.is_denied(), "{:?}", world.stored);
        Ok(())
    });
}

fn of_token(company: &Company, token: Value) -> Claims {
    let answers = Answers { id_token: Some(object(token)), ..Answers::default() };
    Evidence::default().updated(&answers, &company.provider).claims(&company.provider).unwrap()
}

#[test]
fn a_claim_that_the_token_says_is_elsewhere_is_a_gap() {
    let company = Company::with([]);
    let claims = of_token(&company, json!({"_claim_names": {"roles": "source", "team": "source"}, "team": "a"}));
    assert_eq!(json!(claims.gaps()), json!([{"moreValues": "roles"}]));
}

#[test]
fn an_address_and_its_flag_come_from_one_source() {
    let provider = Company::with([]).provider;
    let (verified, other) =
        (json!({"email": "ann@example.com", "email_verified": true}), json!({"email": "boss@example.com"}));
    for (lower, higher, expected) in [
        (&verified, &other, None),
        (&other, &json!({"email_verified": true}), None),
        (&other, &verified, Some("ann@example.com")),
        (&verified, &json!({"email": "", "email_verified": false}), Some("ann@example.com")),
    ] {
        let [lower, higher] = [lower, higher].map(|claims| object(claims.clone()));
        for answers in [
            Answers {
                access_token: Answer::Given(lower.clone()),
                id_token: Some(higher.clone()),
                ..Answers::default()
            },
            Answers { id_token: Some(lower), userinfo: Answer::Given(higher), ..Answers::default() },
        ] {
            let claims = Evidence::default().updated(&answers, &provider).claims(&provider).unwrap();
            assert_eq!(provider.verified_email(&claims), expected, "{answers:?}");
        }
    }
}

#[test]
fn removals_are_bounded_and_one_that_a_token_still_has_is_never_forgotten() {
    let provider = Company::with([]).provider;
    let token = Answers { id_token: Some(object(json!({"groups": ["group-0"]}))), ..Answers::default() };
    let mut evidence = Evidence::default().updated(&token, &provider);
    for number in 0..=15 {
        let direct = (0..100).map(|part| format!("group-{}", number * 100 + part)).collect();
        let pushed = Memberships { link: "ann".into(), claim: "groups".into(), direct, ..Memberships::default() };
        evidence = evidence.with_memberships(Some(pushed), Update::Push(day(number)), &provider);
    }

    assert!(!evidence.claims(&provider).unwrap().to_json().contains("\"group-0\""));
    assert_eq!(json!(evidence)["pushes"]["removed"]["groups"].as_object().unwrap().len(), 1001);
}

#[test]
fn claims_from_schema_7_come_out_of_their_notes_unchanged() {
    let provider = Company::with([]).provider;
    let claims = Claims::new(json!({"sub": "ann", "groups": ["a"], "teams": ["b"], "title": "c"})).unwrap();
    for (from_graph, pushed) in [(false, None), (true, None), (true, Some("groups")), (false, Some("teams"))] {
        let evidence = Evidence::from_notes(&claims, day(0), &["title".into()], from_graph, pushed);
        let again = evidence.claims(&provider).unwrap();
        assert_eq!((again.as_map(), again.unconfirmed()), (claims.as_map(), None));
    }
}

#[test]
fn a_bearer_token_settles_an_earlier_overage_and_leaves_the_rest_in_doubt() {
    let provider = Company::with([]).provider;
    let token = |fetch, claims| Answers { fetch, id_token: Some(object(claims)), ..Answers::default() };
    let sign_in =
        Answers { graph: Some(Vec::new()), ..token(Fetch::SignIn, json!({"hasgroups": true, "idp": "guests"})) };

    let evidence = Evidence::default().updated(&sign_in, &provider);
    let claims =
        evidence.updated(&token(Fetch::Bearer, json!({"groups": ["ops"]})), &provider).claims(&provider).unwrap();

    assert!(!claims.has_group_overage());
    assert_eq!(json!(claims.unconfirmed()), json!({"idp": "guests"}));
}

#[test]
fn an_access_token_does_not_show_that_a_scope_was_granted() {
    let given = || Answer::Given(object(json!({"groups": ["ops"]})));
    assert!(Answers { userinfo: given(), ..Answers::default() }.have("groups"));
    assert!(!Answers { access_token: given(), ..Answers::default() }.have("groups"));
}
