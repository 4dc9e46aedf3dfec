//! Going through the users whom something can reach, on threads of their own, so that requests are not held up.

use std::collections::{BTreeSet, VecDeque};

use rolecall_engine::{Effect, HAS_GAPS, Rule, Timestamp};
use tokio::task::JoinHandle;

use super::{Snapshot, UserAccess};
use crate::{
    storage::{
        self, Conn,
        user_pages::{Among, Grants, PAGE_USERS, UserPage},
    },
    support::{Error, Result},
};

/// Beyond these, it is as quick to read everyone.
const MAX_IDS: usize = 25_000;
const MAX_TEXTS: usize = 7;
const MAX_KEYS: usize = 500;
/// How many pages are being worked on while the next is read.
const PAGES_AT_ONCE: usize = 3;

/// Whom to evaluate. It may take in too many, but never too few: only the engine says what happens to anyone.
#[derive(Debug, Default)]
pub(crate) struct Reach {
    pub everyone: bool,
    pub user_ids: BTreeSet<String>,
    pub provider_ids: BTreeSet<String>,
    /// Those whose provider was deleted. They can sign in again through one with their issuer.
    pub without_provider: bool,
    /// Those who hold these roles and groups.
    pub target_ids: BTreeSet<String>,
    /// Those whom these stored rules match, or have left a grant.
    pub rule_ids: BTreeSet<String>,
    pub granted_by_admins: bool,
    /// Those whose claims contain one of these.
    pub texts: BTreeSet<String>,
}

impl Reach {
    /// Adds those whose claims the rule could match, whether or not it is stored and its target exists.
    pub fn add_claims_for(&mut self, rule: &Rule) {
        // A deny holds for anyone whose claims could be hiding its value.
        if rule.spec().effect == Effect::Deny {
            self.texts.insert(HAS_GAPS.to_owned());
        }
        match rule.required_texts().filter(|_| self.texts.len() <= MAX_TEXTS) {
            Some(texts) => self.texts.extend(texts),
            None => self.everyone = true,
        }
    }

    /// `None` stands for everyone.
    async fn ids(&self, conn: &mut Conn, version: i64, now: Timestamp) -> Result<Option<Vec<String>>> {
        let [providers, targets, rules, texts] = [&self.provider_ids, &self.target_ids, &self.rule_ids, &self.texts]
            .map(|keys| Vec::from_iter(keys.iter().map(String::as_str)));
        if self.everyone || texts.len() > MAX_TEXTS || targets.len().max(rules.len()) > MAX_KEYS {
            return Ok(None);
        }
        let ways = [
            // Holdings and matches are those of each user's last evaluation.
            (!targets.is_empty() || !rules.is_empty(), Among::Due(version, now)),
            (!providers.is_empty(), Among::OfProviders(&providers)),
            (self.without_provider, Among::WithoutProvider),
            (!targets.is_empty(), Among::HoldingTargets(&targets)),
            (!rules.is_empty(), Among::MatchingRules(&rules)),
            (!rules.is_empty(), Among::GrantedByRules(&rules)),
            (self.granted_by_admins, Among::GrantedByAdmins),
            (!texts.is_empty(), Among::WithTexts(&texts)),
        ];
        let mut ids = self.user_ids.clone();
        for (_, among) in ways.iter().filter(|(is_needed, _)| *is_needed) {
            let found = among.ids(conn, MAX_IDS).await?;
            if found.len() == MAX_IDS || ids.len() > MAX_IDS {
                return Ok(None);
            }
            ids.extend(found);
        }
        Ok(Some(ids.into_iter().collect()))
    }
}

/// The users within a [`Reach`], a page at a time, by id.
pub(crate) struct Scan {
    ids: Option<Vec<String>>,
    grants: Grants,
    after: String,
    limit: usize,
}

impl Scan {
    /// `conn` is a transaction that sees `stored`. The users will be evaluated under that, and under `other`.
    pub async fn new(conn: &mut Conn, reach: &Reach, [stored, other]: [&Snapshot; 2], now: Timestamp) -> Result<Self> {
        let ids = reach.ids(conn, stored.version, now).await?;
        Ok(Self { ids, grants: grants_needed(&[stored, other]), after: String::new(), limit: PAGE_USERS })
    }

    /// How many users it will read.
    pub async fn size(&self, conn: &mut Conn) -> Result<usize> {
        match &self.ids {
            Some(ids) => Ok(ids.len()),
            None => storage::users::count(conn).await,
        }
    }

    pub async fn next(&mut self, conn: &mut Conn) -> Result<Option<UserPage>> {
        loop {
            let rest = self.ids.as_deref().map(|ids| &ids[ids.partition_point(|id| *id <= self.after)..]);
            let ids = rest.map(|rest| &rest[..rest.len().min(self.limit)]);
            if ids.is_some_and(<[String]>::is_empty) {
                return Ok(None);
            }
            let among = ids.map_or(Among::Everyone, Among::Ids);
            match (UserPage::load(conn, &among, (&self.after, self.limit), self.grants).await?, ids) {
                (Some(page), _) => {
                    (self.after, self.limit) = (page.last_id.clone(), PAGE_USERS.min(page.limit * 2));
                    return Ok(Some(page));
                }
                (None, Some([.., last])) => self.after = last.clone(),
                (None, _) => return Ok(None),
            }
        }
    }
}

pub(crate) fn grants_needed(snapshots: &[&Snapshot]) -> Grants {
    let mut providers = snapshots.iter().flat_map(|snapshot| snapshot.providers.values());
    if providers.any(|provider| provider.policy.keeps_grants()) { Grants::All } else { Grants::ByAdmins }
}

/// The page's users, with as much of each as a decision needs.
pub(crate) fn users_in(page: &UserPage) -> Result<impl Iterator<Item = Result<UserAccess>>> {
    Ok(page
        .users()?
        .map(|row| row.map(|(user, claims, grants)| UserAccess { user, claims, grants, ..Default::default() })))
}

/// A few jobs on blocking threads, whose results come back in order.
pub(crate) struct Workers<T>(VecDeque<JoinHandle<Result<T>>>);

impl<T> Workers<T> {
    pub fn new() -> Self {
        Self(VecDeque::new())
    }

    /// Starts a job. If enough are then under way, waits for the oldest.
    pub async fn push(&mut self, job: impl FnOnce() -> Result<T> + Send + 'static) -> Result<Option<T>>
    where
        T: Send + 'static,
    {
        self.0.push_back(tokio::task::spawn_blocking(job));
        if self.0.len() < PAGES_AT_ONCE { Ok(None) } else { self.pop().await }
    }

    pub async fn pop(&mut self) -> Result<Option<T>> {
        let Some(task) = self.0.pop_front() else { return Ok(None) };
        task.await.map_err(|error| Error::Internal(format!("an evaluation did not finish: {error}")))?.map(Some)
    }
}

/// Runs `job` on each page of the scan, and hands its results to `gather` in order.
pub(crate) async fn for_each_page<T: Send + 'static>(
    conn: &mut Conn,
    mut scan: Scan,
    job: impl Fn(&UserPage) -> Result<T> + Send + Sync + 'static,
    mut gather: impl FnMut(T),
) -> Result<()> {
    let (job, mut workers) = (std::sync::Arc::new(job), Workers::new());
    while let Some(page) = scan.next(conn).await? {
        let job = job.clone();
        if let Some(found) = workers.push(move || job(&page)).await? {
            gather(found);
        }
    }
    while let Some(found) = workers.pop().await? {
        gather(found);
    }
    Ok(())
}
