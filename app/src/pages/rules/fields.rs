//! A rule's fields, for the editor and for trying a rule in the simulator.

use leptos::prelude::*;
use rolecall_engine::ORG_GROUPS;
use rolecall_server::{
    Result,
    groups::{self, GroupView},
    mappings::{self, Suggestion},
    orgs::{self, OrgView},
    providers::{self, ProviderView},
    roles::{self, RoleView},
};

use super::rule_form::{EVERY_PROVIDER, condition_field, condition_rows};
use crate::{
    islands::Region,
    shell::Screen,
    ui::{Choices, Form, disclosure},
};

const SUGGESTIONS: usize = 6;
const MATCH_KINDS: [(&str, &str); 4] = [
    ("equals", "has the value"),
    ("glob", "has a value like (glob)"),
    ("regex", "has a value matching (regex)"),
    ("exists", "has any value"),
];

/// All that a rule can name.
pub struct Options {
    pub providers: Vec<ProviderView>,
    pub groups: Vec<GroupView>,
    pub roles: Vec<RoleView>,
    pub orgs: Vec<OrgView>,
}

impl Options {
    pub async fn load(Screen { app, actor, .. }: &Screen) -> Result<Self> {
        Ok(Self {
            providers: providers::list(app, actor).await?,
            groups: groups::list(app, actor).await?,
            roles: roles::list(app, actor).await?,
            orgs: orgs::list(app, actor).await?,
        })
    }

    pub fn org_choices(&self, none: &'static str) -> Choices {
        Choices::of([("", none)].into_iter().chain(self.orgs.iter().map(|org| (org.id.as_str(), org.name.as_str()))))
    }
}

/// Values for [`super::rule_form::read_target`].
pub fn target_choices(options: &Options) -> Choices {
    let (scoped, global): (Vec<_>, Vec<_>) = options.groups.iter().partition(|group| group.org.is_some());
    let scoped_name = |group: &GroupView| format!("{} in {}", group.name, group.org.as_deref().unwrap_or_default());
    Choices::of([("", "Choose…")])
        .group("Groups", global.into_iter().map(|group| (format!("group:{}", group.id), group.name.clone())))
        .group("Roles", options.roles.iter().map(|role| (format!("role:{}", role.id), role.name.clone())))
        .group(
            "Organisations’ groups",
            scoped.into_iter().map(|group| (format!("group:{}", group.id), scoped_name(group))),
        )
}

/// Completions for what has been typed so far.
pub struct Hints {
    paths: Vec<Suggestion>,
    values: Vec<Suggestion>,
}

impl Hints {
    pub async fn load(Screen { app, actor, .. }: &Screen, form: &Form) -> Result<Self> {
        let provider = form.given("providerId").filter(|id| id != EVERY_PROVIDER);
        let (path, value) = (form.get("claimPath"), form.get("claimValue"));
        // A pattern is no part of any value, so beside one the commonest values are shown.
        let part = if matches!(form.get("match"), "" | "equals") { value } else { "" };
        Ok(Self {
            paths: mappings::suggest_paths(app, actor, provider.as_deref(), path, SUGGESTIONS).await?,
            values: mappings::suggest_values(app, actor, provider.as_deref(), (path, part), SUGGESTIONS).await?,
        })
    }

    pub fn regions(&self, screen: &Screen, form: &Form) -> Vec<Region> {
        vec![
            screen.region("seen-paths", || form.suggestions("claimPath", &self.paths)),
            screen.region("seen-values", || form.suggestions("claimValue", &self.values)),
        ]
    }
}

pub fn rule_fields(form: &Form, options: &Options, hints: &Hints) -> AnyView {
    let providers = options.providers.iter().map(|it| (it.settings.id.as_str(), it.settings.name.as_str()));
    let providers =
        Choices::of([("", "Choose…")].into_iter().chain(providers).chain([(EVERY_PROVIDER, "Every provider")]));
    let by_claim = ORG_GROUPS.iter().filter(|_| !options.orgs.is_empty());
    let targets = target_choices(options)
        .group(
            "In the organisation that a claim names",
            by_claim.map(|name| (format!("group:{name}"), format!("{name} group"))),
        )
        .group("Named by a template", [("group:", "A group, by template"), ("role:", "A role, by template")]);
    view! {
        {form.hidden("ruleId")}
        {form.hidden("revision")}
        {form.field("providerId", "Provider").select(providers)}
        <div class="with-suggestions">
            {form.field("claimPath", "Claim path").placeholder("groups").code().text()}
            <div id="seen-paths" class="chips">{form.suggestions("claimPath", &hints.paths)}</div>
        </div>
        <div class="with-suggestions">
            <div class="fields">
                {form.field("match", "Match").select(Choices::of(MATCH_KINDS))}
                {form.field("claimValue", "Claim value").placeholder("engineering").code().text()}
            </div>
            <div id="seen-values" class="chips">{form.suggestions("claimValue", &hints.values)}</div>
        </div>
        <div class="fields">
            {form.field("effect", "Effect").select(Choices::of([("grant", "Grant"), ("deny", "Deny")]))}
            {form.field("targetId", "Target").select(targets)}
        </div>
        {form.field("description", "Note").placeholder("Why this rule exists").text()}
        {conditions(form)}
        {scope(form, options)}
        {reading(form)}
    }
    .into_any()
}

/// Open when it holds something, so that no part of a rule is out of sight.
fn section(form: &Form, title: &'static str, names: &[&str], fields: impl IntoAny) -> AnyView {
    disclosure(title, names.iter().any(|name| form.has(name)) || form.fault_is_in(names), fields)
}

fn conditions(form: &Form) -> AnyView {
    let row = |index: usize| {
        let field =
            |name: &str, label: &str| form.field(condition_field(index, name), format!("{label} {}", index + 1));
        view! {
            <div class="fields">
                {field("negate", "Condition").select(Choices::of([("", "Only if"), ("on", "Unless")]))}
                {field("claimPath", "Path").code().text()}
                {field("match", "Test").select(Choices::of(MATCH_KINDS))}
                {field("claimValue", "Value").code().text()}
            </div>
        }
    };
    let domains = form.field("conditions.emailDomains", "Email domains").placeholder("example.com, example.org");
    let fields = view! {
        {domains.hint("The email has to be verified, and at exactly one of these.").code().text()}
        {(0..=condition_rows(form).len()).map(row).collect_view()}
        {(!form.is_read_only()).then(|| view! { <div><button class="button small" name="intent" value="preview">"Add another condition"</button></div> })}
    };
    section(form, "Conditions", &["conditions.emailDomains", "conditions", &condition_field(0, "claimPath")], fields)
}

fn scope(form: &Form, options: &Options) -> AnyView {
    let template = form.field("targetTemplate", "Target template").placeholder("team-$1");
    let fields = view! {
        <div class="fields">
            {form.field("org", "Organisation").select(options.org_choices("None"))}
            {form.field("orgClaimPath", "Organisation claim").hint("Or the path of a claim that names it.").code().text()}
        </div>
        {template.hint("Names the target from the regex’s captures. It never reaches a console permission.").code().text()}
        {form.checkbox("autoCreate", "Create missing groups", "")}
    };
    section(form, "Organisation and template", &["org", "orgClaimPath", "targetTemplate", "autoCreate"], fields)
}

fn reading(form: &Form) -> AnyView {
    let fields = view! {
        <div class="fields">
            {form.field("split", "Split").hint("A separator such as `;` or a space, or `list` for `[a, b]`.").code().text()}
            {form.field("expiresAt", "Expires").time()}
        </div>
        {form.checkbox("caseSensitive", "Case-sensitive", "")}
        {form.checkbox("disabled", "Disabled", "")}
    };
    section(form, "Splitting, case and expiry", &["split", "expiresAt", "caseSensitive", "disabled"], fields)
}
