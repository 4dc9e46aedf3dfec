//! What a person's claims entitle them to. Pure: no I/O, no clock, no async.
//!
//! [`decide`] is the one evaluation that sign-in, the simulator and the preview share. It reads [`Claims`], maps them
//! through a [`Policy`], reconciles the result with the [`Grant`]s already held, and resolves those into [`Access`].

mod access;
mod apply;
mod authentication;
mod claim_mapping;
mod claims;
mod confirmation;
mod decide;
mod directory;
mod doubt;
pub mod drift;
mod evidence;
mod explain;
mod fact;
mod grant;
mod map;
mod matcher;
mod overlap;
mod path;
mod pattern;
pub mod permission;
mod place;
mod policy;
mod provider;
mod reconcile;
mod resolve;
mod rule;
mod stored_claims;
mod template;
pub mod text;
mod values;
mod visibility;
mod ways;

pub use access::{Access, Block, Holdings, Named, OrgAccess, Trace};
pub use authentication::{Authentication, SIGN_IN_CLAIMS};
pub use claim_mapping::{ClaimMapping, Profile, VARIABLES, is_scope, is_variable_name};
pub use claims::{Claims, ClaimsError, MAX_CLAIMS_BYTES, PROTOCOL_CLAIMS};
pub use confirmation::{Confirmed, Suspension};
pub use decide::{Decider, Decision, Denial, Occasion, Person, Verdict, decide};
pub use directory::{AUTHENTICATED, Directory, Group, ORG_GROUPS, Org, Role, check_name};
pub use doubt::{Doubts, Gap};
pub use evidence::{Answer, Answers, Evidence, Fetch, Memberships, StoredEvidence, Update};
pub use explain::{Explanation, RuleVerdict, explain};
pub use fact::Fact;
pub use grant::{Grant, Source, Target, TargetType};
pub use map::{ClaimValue, Matches, Matches as Mapping, map_claims, map_claims_under, unmapped};
pub use matcher::MatchKind;
pub use path::{ClaimPath, PROVIDER_GROUPS, PathError};
pub use policy::Policy;
pub use provider::{ProviderPolicy, SyncMode};
pub use resolve::{TraceRef, resolve};
pub use rule::{ClaimCondition, Conditions, Effect, FieldError, Rule, RuleSpec};
pub use stored_claims::HAS_GAPS;
pub use visibility::Visibility;
pub use ways::{Way, ways_to};

/// An instant. The caller supplies the time; the engine never reads a clock.
pub type Timestamp = chrono::DateTime<chrono::Utc>;
