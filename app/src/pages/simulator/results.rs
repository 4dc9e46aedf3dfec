//! A simulation's result, stage by stage.

use std::collections::BTreeSet;

use leptos::prelude::*;
use rolecall_engine::{ClaimPath, ClaimValue, text::count};
use rolecall_server::simulator::{Basis, ExplainedRule, Simulation};

use crate::{
    pages::rules::{RuleForm, new_rule_link},
    routes,
    ui::{
        Callout, Card, Tone, badge, checks, claim_value, console_link, difference, disclosure, holdings, json_block,
        label_of, muted, person, prose, trace_list,
    },
};

const RULES_SHOWN: usize = 100;
const VALUES_SHOWN: usize = 200;

pub fn results(simulation: &Simulation, can_add_rules: bool, offers_guardrail: bool) -> AnyView {
    let hints = simulation
        .hints
        .iter()
        .take(5)
        .map(|hint| prose(hint))
        .map(|hint| view! { <Callout tone=Tone::Info>{hint}</Callout> });
    let (stages, has_claims) = (checks(&simulation.stages), !simulation.claims.as_map().is_empty());
    let details = has_claims.then(|| {
        let (rules, values) = (rule_list(simulation), value_list(simulation, can_add_rules));
        view! {
            <Card title="Rules">{rules}</Card>
            <Card title="Claim values">{values}</Card>
        }
    });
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
        {details}
    }
    .into_any()
}

fn verdict(simulation: &Simulation, offers_guardrail: bool) -> AnyView {
    let trust = match simulation.basis {
        _ if simulation.verified => badge(Tone::Good, "Token verified"),
        Basis::Claims => badge(Tone::Warning, "Not verified: plain claims"),
        Basis::StoredClaims => badge(Tone::Neutral, "Stored claims"),
        _ => badge(Tone::Bad, "Token did not verify"),
    };
    let title = if simulation.admitted { "Would be signed in" } else { "Would be refused" };
    let refusal = simulation.refusal.as_ref().map(|refusal| {
        let message = prose(&format!("{} {}", refusal.detail, refusal.code.remedy()));
        view! { <Callout tone=Tone::Bad>{message}</Callout> }
    });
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
            <Card title aside=trust>
                {refusal}
                {access}
                {comparison}
                {guardrail}
            </Card>
        </div>
    }
    .into_any()
}

fn rule_list(simulation: &Simulation) -> AnyView {
    let is_notable = |rule: &&ExplainedRule| rule.verdict.matched || rule.verdict.hint.is_some() || rule.draft;
    let (mut notable, mut others): (Vec<_>, Vec<_>) = simulation.rules.iter().partition(is_notable);
    notable.sort_by_key(|rule| (!rule.draft, !rule.verdict.matched));
    others.sort_by_key(|rule| !rule.applies);
    let list = |rules: &[&ExplainedRule]| {
        let more = (rules.len() > RULES_SHOWN).then(
            || view! { <li>{muted(format!("and {} more, which the API lists", rules.len() - RULES_SHOWN))}</li> },
        );
        view! {
            <ul class="rows verdicts">
                {rules.iter().take(RULES_SHOWN).map(|rule| rule_line(rule)).collect_view()} {more}
            </ul>
        }
        .into_any()
    };
    let rest = (!others.is_empty()).then(|| {
        disclosure(
            format!("{} that did not match", count(others.len(), "other rule")),
            notable.is_empty(),
            list(&others),
        )
    });
    (if notable.is_empty() { muted("No rule matches.") } else { list(&notable) }, rest).into_any()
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
                {verdict.hint.as_deref().map(|hint| view! { <p class="hint caution">{prose(hint)}</p> })}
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
        let more = (values.len() > VALUES_SHOWN).then(|| muted(format!("and {} more", values.len() - VALUES_SHOWN)));
        view! {
            <dt>{path.clone()}</dt>
            <dd class="chips">{values.iter().take(VALUES_SHOWN).map(chip).collect_view()} {more}</dd>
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
        <dl class="facts paths">
            {paths.iter().take(VALUES_SHOWN).map(|values| row(values)).collect_view()}
        </dl>
        {(paths.len() > VALUES_SHOWN)
            .then(|| muted(format!("and {} more", count(paths.len() - VALUES_SHOWN, "path"))))}
        {disclosure("As JSON", false, json_block(&simulation.claims))}
    }
    .into_any()
}
