//! Authentication: verify a provider's token, gather the claims, admit and provision the user, and recheck the session.

mod arrival;
mod bearer;
mod browser;
mod gather;
mod jwt;
mod logout;
mod prepare;
mod provision;
mod recheck;
mod refusals;
mod renewal;
mod session;
mod signature;
mod state;
mod verify;

pub(crate) use bearer::{authenticate_bearer, bearer_provider, unknown_bearer};
pub use browser::safe_return_to;
pub(crate) use browser::{Browser, Callback, Finished, Purpose, RESUME_AUTHORIZATION, TestRun, Tested, finish, start};
pub(crate) use jwt::Jwt;
pub(crate) use logout::{back_channel_logout, replace_session, sessions_of_browser, sign_out};
pub(crate) use prepare::store_bearer_cutoff;
pub(crate) use recheck::{can_recheck, recheck_now};
pub(crate) use refusals::{record_refusal, who_was_refused};
pub(crate) use renewal::{find_lapsed, is_lapsed};
pub(crate) use session::{
    ActiveSession, NewSession, authenticate_session, authentication_of, is_live, new_session, resume,
};
pub(crate) use state::surplus_records;
pub(crate) use verify::{LEEWAY, is_subject, matching_issuer, verify_id_token};

pub use crate::support::{Code, Refusal, Retry};
