//! A simulation's result, stage by stage.

use std::collections::BTreeSet;

use leptos::prelude::*;
use rolecall_engine::{
    ClaimPath, ClaimValue,
    text::{SearchWords, count},
};
use rolecall_server::simulator::{Basis, ExplainedRule, Simulation};

use crate::{
    pages::rules::{RuleForm, new_rule_link},
    routes,
    ui::{
        Callout, Card, Tone, badge, checks, chips, claim_value, console_link, difference, disclosure, folded_rows,
        holdings, json_block, label_of, message, muted, person, plain_text, prose, trace_list,
    },
};

/// With more, the list of rules can be searched.
pub const MANY_RULES: usize = 20;
/// So many rules are all listed. Of more, only the first few that fit the search are.
const RULES_LISTED: (usize, usize) = (400, 50);
const MATCHES_SHOWN: usize = 8;
const VALUES_SHOWN: usize = 12;

/// `copy` is the button that makes them editable, if any.
pub fn claims(simulation: &Simulation, can_add_rules: bool, copy: AnyView) -> AnyView {
    let values = (!simulation.claims.as_map().is_empty()).then(|| value_list(simulation, can_add_rules));
    values
        .map(|values| {
            view! {
                <Card title="Claim values" aside=copy>
                    {values}
                </Card>
            }
        })
        .into_any()
}

/// `rule_words` narrow the list of rules.
pub fn results(simulation: &Simulation, rule_words: &str, offers_guardrail: bool) -> AnyView {
    let hints = simulation
        .hints
        .iter()
        .take(3)
        .map(|hint| message(hint))
        .map(|hint| view! { <Callout tone=Tone::Info>{hint}</Callout> });
    let (stages, has_claims) = (checks(&simulation.stages), !simulation.claims.as_map().is_empty());
    let rules =
        has_claims.then(|| rule_list(simulation, rule_words)).map(|it| view! { <Card title="Rules">{it}</Card> });
    let tokens = simulation.application.as_ref().and_then(|application| {
        let (tokens, title) = (application.tokens.as_ref()?, format!("ID token for {}", application.name));
        let others = (
            disclosure("Access token", false, json_block(&tokens.access_token)),
            disclosure("Userinfo", false, json_block(&tokens.userinfo)),
        );
        let id_token = json_block(&tokens.id_token);
        Some(view! { <Card title>{id_token} {others}</Card> })
    });
    view! {
        {verdict(simulation, offers_guardrail && has_claims)}
        {hints.collect_view()}
        <Card title="Stages">{stages}</Card>
        {tokens}
        {rules}
    }
    .into_any()
}

fn verdict(simulation: &Simulation, offers_guardrail: bool) -> AnyView {
    let trust = match simulation.basis {
        _ if simulation.verified => badge(Tone::Good, "Token verified"),
        Basis::Claims => badge(Tone::Warning, "Not verified: plain claims"),
        Basis::StoredClaims => badge(Tone::Neutral, "Stored claims"),
        Basis::TestSignIn => badge(Tone::Bad, "The test sign-in failed"),
        _ => badge(Tone::Bad, "Token did not verify"),
    };
    let refusal = simulation.refusal.as_ref().map(|refusal| format!("{} {}", refusal.detail, refusal.code.remedy()));
    let (title, refusal) = match &simulation.application {
        _ if !simulation.admitted => ("Would be refused".to_owned(), refusal),
        None => ("Would be signed in".to_owned(), None),
        Some(application) if application.admitted => (format!("Would be let into {}", application.name), None),
        // The last stage is the application's.
        Some(it) => {
            (format!("Would be refused by {}", it.name), simulation.stages.last().map(|stage| stage.detail.clone()))
        }
    };
    let mark = if refusal.is_some() { Tone::Bad.mark("No") } else { Tone::Good.mark("Yes") };
    let refusal = refusal.map(|text| message(&text)).map(|text| view! { <Callout tone=Tone::Bad>{text}</Callout> });
    let access = (!simulation.traces.is_empty()).then(|| {
        let caveat =
            (!simulation.admitted).then(|| view! { <p class="hint">"Otherwise these claims would have led to:"</p> });
        (caveat, holdings(&simulation.access), disclosure("Why", false, trace_list(&simulation.traces)))
    });
    let comparison = simulation.user.as_ref().map(|user| {
        let change = if user.difference.is_empty() {
            muted("No change.")
        } else {
            difference(&user.difference.gained, &user.difference.lost)
        };
        view! {
            <div class="comparison">
                <p>"Compared with what " {person(Some(&user.id), &user.name)} " holds now"</p>
                {change}
            </div>
        }
    });
    let guardrail = offers_guardrail.then(|| {
        view! {
            <div>
                <button class="button small" formaction=routes::SIMULATOR_GUARDRAIL>
                    "Save as a guardrail"
                </button>
            </div>
        }
    });
    view! {
        <div role="status">
            <section class="card">
                <div class="card-title">
                    <div class="verdict">{mark} <h2 class="headline">{title}</h2></div>
                    {trust}
                </div>
                {refusal}
                {comparison}
                {access}
                {guardrail}
            </section>
        </div>
    }
    .into_any()
}

/// The numbers are those of the stage "Map": rules for other providers are only counted.
fn rule_list(simulation: &Simulation, typed: &str) -> AnyView {
    let words = SearchWords::new(typed);
    let (mut rules, foreign): (Vec<_>, Vec<_>) = simulation.rules.iter().partition(|rule| rule.applies || rule.draft);
    let limit = if rules.len() <= RULES_LISTED.0 { RULES_LISTED.0 } else { RULES_LISTED.1 };
    rules.retain(|rule| words.is_empty() || words.are_in(&plain_text(&rule.sentence)));
    rules.sort_by_key(|rule| (!rule.draft, !rule.verdict.matched));
    let (notable, others): (Vec<_>, Vec<_>) =
        rules.into_iter().partition(|rule| rule.verdict.matched || rule.verdict.hint.is_some() || rule.draft);
    let lines = |rules: &[&ExplainedRule]| {
        let unlisted = rules.len().saturating_sub(limit);
        let more = format!("{} not listed. “Find a rule” narrows the list.", count(unlisted, "rule"));
        let more = (unlisted > 0).then(|| view! { <li>{muted(more)}</li> }.into_any());
        Vec::from_iter(rules.iter().take(limit).map(|rule| rule_line(rule)).chain(more))
    };
    let first = match notable.as_slice() {
        [] if words.is_empty() => muted("No rule matches."),
        [] => muted("No rule with those words matches."),
        _ => folded_rows("verdicts", lines(&notable), (MATCHES_SHOWN, "rule")),
    };
    let rest = (!others.is_empty()).then(|| {
        let summary = format!("{} that did not match", count(others.len(), "other rule"));
        let is_open = !words.is_empty() || (notable.is_empty() && others.len() <= MANY_RULES);
        disclosure(summary, is_open, view! { <ul class="rows verdicts">{lines(&others)}</ul> })
    });
    let foreign = (!foreign.is_empty()).then(|| {
        view! { <p class="hint">{format!("Not tried: {} for other providers.", count(foreign.len(), "rule"))}</p> }
    });
    (first, rest, foreign).into_any()
}

fn rule_line(rule: &ExplainedRule) -> AnyView {
    let verdict = &rule.verdict;
    let mark = if verdict.matched { Tone::Good.mark("Matched") } else { Tone::Neutral.mark("Did not match") };
    let page = if rule.draft { String::new() } else { routes::RULE.url(&verdict.id) };
    view! {
        <li>
            {mark}
            <div>
                {console_link(page, "sentence", prose(&rule.sentence))} " "
                {rule.draft.then(|| badge(Tone::Info, "Unsaved"))} <p class="hint">{prose(&verdict.why)}</p>
                {verdict.hint.as_deref().map(|hint| view! { <p class="hint caution">{message(hint)}</p> })}
            </div>
        </li>
    }
    .into_any()
}

fn value_list(simulation: &Simulation, can_add_rules: bool) -> AnyView {
    let casual = |path: &str| path.parse::<ClaimPath>().map_or_else(|_| path.to_owned(), |path| path.casual());
    let unmapped: BTreeSet<(String, &str)> =
        simulation.unmapped.iter().map(|it| (casual(&it.claim_path), it.value.as_str())).collect();
    let row = |values: &[ClaimValue]| {
        let exact = &values[0].claim_path;
        let path = casual(exact);
        let is_clear = path.parse::<ClaimPath>().is_ok_and(|path| path.ambiguity(&simulation.claims).is_none());
        let chip = |seen: &ClaimValue| {
            let fill = |rule: &RuleForm| {
                rule.provider_id.set(&simulation.provider_id);
                rule.claim_path.set(if is_clear { &path } else { exact });
                rule.claim_value.set(&seen.value);
            };
            let editor = if can_add_rules { new_rule_link(fill) } else { String::new() };
            let open = unmapped.contains(&(path.clone(), seen.value.as_str()));
            let value = claim_value(&seen.value, label_of(Some(&simulation.provider_id), exact, &seen.value));
            let content = view! {
                {value}
                {open.then(|| view! { <span class="kind">" unmapped"</span> })}
            };
            console_link(editor, if open { "chip claim unmapped" } else { "chip claim" }, content)
        };
        view! {
            <dt>{path.clone()}</dt>
            <dd>{chips(values.iter().map(chip).collect(), VALUES_SHOWN)}</dd>
        }
    };
    // An object's keys count as values. Its path is hidden if each key is listed as a path, unless it is in use.
    let mut paths: Vec<_> = simulation.values.chunk_by(|a, b| a.claim_path == b.claim_path).collect();
    let all: BTreeSet<String> = paths.iter().map(|values| casual(&values[0].claim_path)).collect();
    let used: BTreeSet<String> = (simulation.traces.iter().filter_map(|it| it.trace.source.claim_path()).map(casual))
        .chain(unmapped.iter().map(|(path, _)| path.clone()))
        .collect();
    paths.retain(|values| {
        let path = casual(&values[0].claim_path);
        used.contains(&path) || !values.iter().all(|seen| all.contains(&format!("{path}.{}", seen.value)))
    });
    view! {
        {can_add_rules.then(|| view! { <p class="hint">"Choose a value to start a rule from it."</p> })}
        <dl class="facts paths">{paths.iter().map(|values| row(values)).collect_view()}</dl>
        {disclosure("As JSON", false, json_block(&simulation.claims))}
    }
    .into_any()
}
