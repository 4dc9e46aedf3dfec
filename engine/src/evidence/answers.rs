//! Taking in what a provider says at a sign-in, at a recheck or in a bearer token.

use chrono::TimeDelta;
use serde_json::Value;

use super::{
    Evidence, Object, Part, Source,
    json::{address, includes, is_blank, is_personal, says},
};
use crate::{PROTOCOL_CLAIMS, ProviderPolicy, SIGN_IN_CLAIMS, Timestamp};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Fetch {
    #[default]
    SignIn,
    Recheck,
    Bearer,
}

/// From a source beside the ID token. A source that failed gives no answer at all: nothing is taken in then.
#[derive(Debug, Clone, Default, PartialEq)]
pub enum Answer {
    Given(Object),
    /// It has nothing newer, as when a recheck brings no new access token.
    Unchanged,
    /// There is no token to ask it with.
    Unasked,
    /// The provider is not set to use it.
    #[default]
    Off,
}

/// All of it has been verified.
#[derive(Debug, Clone, Default)]
pub struct Answers {
    pub fetch: Fetch,
    /// When the asking began.
    pub at: Timestamp,
    /// A recheck may bring none.
    pub id_token: Option<Object>,
    pub access_token: Answer,
    pub userinfo: Answer,
    /// The ids of all the person's groups, if an overage called for them.
    pub graph: Option<Vec<String>>,
    pub cloud_identity: Answer,
    /// Fewer scopes may have been granted than were asked for. Anyone can take one out of the address that they sign in at.
    pub is_narrowed: bool,
    /// How long a source's answer stands for all that it knows: the time between rechecks.
    pub good_for: TimeDelta,
}

impl Answers {
    /// Whether there is a new ID token whose silence means "none". Some providers refresh one with only a `sub`.
    pub fn has_whole_token(&self) -> bool {
        self.id_token.as_ref().is_some_and(|token| self.is_whole(token))
    }

    /// Whether the ID token or userinfo has a value for this claim.
    pub fn have(&self, name: &str) -> bool {
        self.id_token.as_ref().is_some_and(|token| says(token, name))
            || matches!(&self.userinfo, Answer::Given(claims) if says(claims, name))
    }

    pub fn are_empty(&self) -> bool {
        let is_given = |(_, answer): &(Source, &Answer)| matches!(answer, Answer::Given(_));
        self.id_token.is_none() && self.graph.is_none() && !self.others().iter().any(is_given)
    }

    fn is_whole(&self, claims: &Object) -> bool {
        self.fetch == Fetch::SignIn || claims.keys().any(|name| is_personal(name) && says(claims, name))
    }

    fn others(&self) -> [(Source, &Answer); 3] {
        [
            (Source::AccessToken, &self.access_token),
            (Source::Userinfo, &self.userinfo),
            (Source::CloudIdentity, &self.cloud_identity),
        ]
    }
}

impl Evidence {
    pub fn updated(mut self, answers: &Answers, provider: &ProviderPolicy) -> Self {
        let earlier_token = self.take_token(answers);
        let whole_token = answers.id_token.as_ref().filter(|_| answers.has_whole_token());
        if answers.fetch == Fetch::SignIn || answers.userinfo == Answer::Off {
            self.from_userinfo.clear();
        }
        for (source, answer) in answers.others() {
            match answer {
                Answer::Given(given) => {
                    let mut claims = given.clone();
                    claims.retain(|name, _| !PROTOCOL_CLAIMS.contains(&name.as_str()));
                    if source == Source::Userinfo {
                        self.weigh_userinfo(&mut claims, answers, &provider.email_verified_claim);
                    }
                    let earlier = self.parts.remove(&source).unwrap_or_default();
                    let is_partial = answers.is_narrowed || (source == Source::AccessToken && !answers.is_whole(given));
                    let unconfirmed = earlier.left_open(|name| is_partial && !says(given, name));
                    self.parts.insert(source, Part { unconfirmed, ..Part::answered(claims, answers.at) });
                }
                Answer::Unchanged => {}
                Answer::Unasked => {
                    // The new token speaks for a claim in which this source never had more than the token.
                    let is_spoken_for = |name: &String, value: &Value| {
                        whole_token.is_some_and(|token| token.contains_key(name))
                            && earlier_token.get(name).is_some_and(|earlier| includes(earlier, value))
                            && *name != provider.email_verified_claim
                    };
                    let part = self.parts.entry(source).or_default();
                    part.confirmed.retain(|name, value| !is_spoken_for(name, value));
                    part.doubt(|_| true);
                    part.is_unknown = answers.at - part.answered_at >= answers.good_for;
                }
                Answer::Off if whole_token.is_some() => _ = self.parts.remove(&source),
                Answer::Off => self.parts.get_mut(&source).into_iter().for_each(|part| part.doubt(|_| true)),
            }
        }
        self.parts.remove(&Source::Graph);
        if let Some(ids) = &answers.graph {
            let groups = Object::from_iter([("groups".to_owned(), ids.as_slice().into())]);
            self.parts.insert(Source::Graph, Part::answered(groups, answers.at));
        }
        // A bearer token does not say which scopes it was issued for.
        let is_settled = whole_token.is_some() && answers.fetch != Fetch::Bearer;
        self.is_narrowed = answers.is_narrowed || (self.is_narrowed && !is_settled);
        if answers.fetch == Fetch::SignIn {
            self.undo_removals_before(answers.at, provider);
        }
        self
    }

    /// Returns what the token before it said.
    fn take_token(&mut self, answers: &Answers) -> Object {
        let Some(token) = &answers.id_token else { return Object::new() };
        let earlier = self.parts.remove(&Source::IdToken).unwrap_or_default();
        let mut part = Part::answered(token.clone(), answers.at);
        // A refresh is no sign-in, and may be another session's.
        for name in SIGN_IN_CLAIMS.into_iter().filter(|_| answers.fetch == Fetch::Recheck) {
            match earlier.confirmed.get(name) {
                Some(value) => part.confirmed.insert(name.to_owned(), value.clone()),
                None => part.confirmed.remove(name),
            };
        }
        // Whoever got a bearer token chose its scopes.
        if answers.fetch == Fetch::Bearer || answers.is_narrowed || !answers.has_whole_token() {
            part.unconfirmed = earlier.left_open(|name| !says(token, name));
        }
        self.parts.insert(Source::IdToken, part);
        earlier.confirmed
    }

    /// Leaves in `claims` what is to be laid over the tokens.
    fn weigh_userinfo(&mut self, claims: &mut Object, answers: &Answers, flag: &str) {
        let is_of_address = |name: &str| name == "email" || name == flag;
        let blank: Object;
        (blank, *claims) = std::mem::take(claims).into_iter().partition(|(_, value)| is_blank(value));

        // Some providers copy the sign-in's claims into each refreshed token, so only userinfo shows that one has gone.
        let has_gone = |name: &str| self.from_userinfo.contains(name) && !claims.contains_key(name);
        let is_withdrawn = |name: &str| match is_of_address(name) {
            true => has_gone("email") || has_gone(flag),
            false => has_gone(name) || (answers.id_token.is_none() && blank.contains_key(name)),
        };
        self.parts.range_mut(..Source::Userinfo).for_each(|(_, token)| token.doubt(is_withdrawn));

        let in_token = self.parts.get(&Source::IdToken).and_then(|token| address(&token.confirmed));
        let is_repeated =
            |own: &str| in_token.is_some_and(|it| it.eq_ignore_ascii_case(own)) && !claims.contains_key(flag);
        if address(claims).is_none_or(is_repeated) {
            claims.retain(|name, _| !is_of_address(name));
        }
        self.from_userinfo.extend(claims.keys().cloned());
    }
}
