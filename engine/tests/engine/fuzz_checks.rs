//! What has to hold for any input to the path and template parsers. `fuzz/` searches for inputs that break it.

use rolecall_engine::{
    ClaimPath, Claims, Directory, MatchKind, Policy, ProviderPolicy, Rule, RuleSpec, Source, SyncMode, TargetType,
    Timestamp, check_name, map_claims,
};
use serde_json::json;

/// The first line says which parser the other three are for.
pub fn check(input: &str) {
    let mut lines = input.splitn(4, '\n');
    match [(); 4].map(|()| lines.next().unwrap_or_default()) {
        ["path", path, outer, inner] => {
            let claims = Claims::new(json!({outer: {inner: "v"}, format!("{outer}.{inner}"): ["w"]})).unwrap();
            typed_path(path, &claims);
            suggested_paths(&claims);
        }
        ["template", template, value, _] => typed_template(template, value),
        _ => {}
    }
}

fn provider() -> ProviderPolicy {
    ProviderPolicy {
        id: "corp".into(),
        sync: SyncMode::Reconcile,
        strict: false,
        default_roles: Vec::new(),
        group_claim_paths: Vec::new(),
        strip_prefix: None,
        require_verified_email: false,
        email_verified_claim: "email_verified".into(),
        trust_email: false,
        max_claim_age: None,
    }
}

/// The groups that the rule would make, each with the value that calls for it. `None` if the rule is refused.
fn groups_made(path: &str, pattern: &str, template: &str, claims: &Claims) -> Option<Vec<(String, String)>> {
    let spec = RuleSpec {
        match_kind: MatchKind::Regex,
        target_id: None,
        target_template: Some(template.into()),
        auto_create: true,
        ..RuleSpec::new(path, pattern, TargetType::Group, "")
    };
    let policy = Policy::new(Directory::default(), vec![Rule::compile("rule", spec).ok()?.into()]);
    let grants = map_claims(&policy, &provider(), claims, Timestamp::UNIX_EPOCH).grants.into_iter();
    let made = grants.map(|grant| match (grant.target.name_to_create(), &grant.source) {
        (Some(name), Source::Rule { value, .. }) => (name.to_owned(), value.clone()),
        _ => panic!("{grant:?} is not what the rule calls for"),
    });
    Some(made.collect())
}

fn typed_path(text: &str, claims: &Claims) {
    let Ok(path) = text.parse::<ClaimPath>() else { return };
    assert_eq!(path.to_string().parse().as_ref(), Ok(&path));
    assert!(path.casual().parse::<ClaimPath>().is_ok_and(|casual| casual.reaches(&path) || !path.reaches(&path)));
    for form in path.ambiguity(claims).into_iter().flatten() {
        assert_eq!(form.parse::<ClaimPath>().map(|exact| exact.ambiguity(claims)), Ok(None), "{form}");
    }
}

/// A path that the console offers leads to its value, and reads one way.
fn suggested_paths(claims: &Claims) {
    let seen = claims.catalogue().into_iter().filter(|seen| seen.value == "v" || seen.value == "w");
    for seen in seen.filter(|seen| !seen.claim_path.starts_with("email")) {
        let path: ClaimPath = seen.claim_path.parse().unwrap_or_else(|error| panic!("{} {error}", seen.claim_path));
        assert!(path.reaches(&path) && path.ambiguity(claims).is_none(), "{path}");
        let made = groups_made(path.as_str(), "([vw])", "$1", claims).unwrap();
        assert!(path.top_level_name() == Some("email") || made.iter().any(|(name, _)| *name == seen.value), "{path}");
    }
}

fn typed_template(template: &str, value: &str) {
    let claims = Claims::new(json!({"groups": [value]})).unwrap();
    for (name, _) in groups_made("groups", "(?<team>[^-]+)(-.*)?", template, &claims).into_iter().flatten() {
        assert_eq!(check_name(&name), Ok(()), "{name:?}");
        assert_eq!(rolecall_engine::text::normalise(&name), name);
    }
}
