//! The plain data that the layers above share. Nothing here does I/O.

mod actor;
mod application;
mod chain;
mod directory;
mod entry;
mod event;
mod guardrail;
mod holding;
mod label;
mod object_kind;
mod owner;
mod preset;
mod provider;
mod session;
mod user;

pub use actor::{ActorKind, ActorRef};
pub(crate) use application::Application;
pub use application::{AppValue, ApplicationSettings, Holder};
pub(crate) use chain::{ChainHead, EventRow, Floor, event_hash};
pub use directory::{GroupView, OrgView, RoleView};
pub(crate) use entry::{Entry, topic};
pub(crate) use event::Body;
pub use event::{Cause, CauseKind, Event, EventType, Subject};
pub(crate) use guardrail::{Condition, Expectation, Guardrail};
pub use guardrail::{GuardrailKind, GuardrailSpec};
pub use holding::Holding;
pub use label::{Label, LabelSource};
pub use object_kind::ObjectKind;
pub(crate) use object_kind::PolicyKind;
pub use owner::Owner;
pub use preset::Preset;
pub use provider::{Addresses, ClientAuth, ProviderSettings, SignOut};
pub(crate) use provider::{Provider, TENANT_PLACEHOLDER};
pub(crate) use session::Session;
pub(crate) use user::{ClaimsOrigin, User};
