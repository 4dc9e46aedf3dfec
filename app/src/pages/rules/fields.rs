//! A rule's fields, for the editor and for trying a rule in the simulator.

use leptos::prelude::*;
use rolecall_engine::{Effect, MatchKind, ORG_GROUPS, TargetType};
use rolecall_server::{
    Result,
    groups::{self, GroupView},
    mappings::{self, Suggestion},
    orgs::{self, OrgView},
    providers::{self, ProviderView},
    roles::{self, RoleView},
};

use super::rule_form::{EVERY_PROVIDER, Intent, RuleForm};
use crate::{
    islands::Region,
    shell::PageContext,
    ui::{AnyField, Choices, Target, Text, disclosure},
};

const MAX_SUGGESTIONS: usize = 6;
const MATCH_KINDS: [(MatchKind, &str); 4] = [
    (MatchKind::Equals, "has the value"),
    (MatchKind::Glob, "has a value like (glob)"),
    (MatchKind::Regex, "has a value matching (regex)"),
    (MatchKind::Exists, "has any value"),
];

/// The providers, groups, roles and organisations that a rule can refer to.
pub struct Options {
    pub providers: Vec<ProviderView>,
    pub groups: Vec<GroupView>,
    pub roles: Vec<RoleView>,
    pub orgs: Vec<OrgView>,
}

impl Options {
    pub async fn load(PageContext { app, actor, .. }: &PageContext) -> Result<Self> {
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

/// The options of a [`Target`] field.
pub fn target_choices(options: &Options) -> Choices {
    target_choices_or(options, "Choose…")
}

/// `none` is the label of choosing nothing.
pub fn target_choices_or(options: &Options, none: &'static str) -> Choices {
    let (scoped, global): (Vec<_>, Vec<_>) = options.groups.iter().partition(|group| group.org.is_some());
    let scoped_name = |group: &GroupView| format!("{} in {}", group.name, group.org.as_deref().unwrap_or_default());
    Choices::of([("", none)])
        .group(
            "Groups",
            global.into_iter().map(|group| (Target::option(TargetType::Group, &group.id), group.name.clone())),
        )
        .group(
            "Roles",
            options.roles.iter().map(|role| (Target::option(TargetType::Role, &role.id), role.name.clone())),
        )
        .group(
            "Organisations’ groups",
            scoped.into_iter().map(|group| (Target::option(TargetType::Group, &group.id), scoped_name(group))),
        )
}

/// Completions for what has been typed so far.
pub struct Suggestions {
    paths: Vec<Suggestion>,
    values: Vec<Suggestion>,
}

impl Suggestions {
    pub async fn load(PageContext { app, actor, .. }: &PageContext, form: &RuleForm) -> Result<Self> {
        let provider = form.provider_id.optional().filter(|id| id != EVERY_PROVIDER);
        let (path, value) = (form.claim_path.get(), form.claim_value.get());
        let is_literal = !form.match_kind.is_filled() || form.match_kind.known() == Some(MatchKind::Equals);
        // A glob or regex is not a substring to search for, so the commonest values are suggested instead.
        let part = if is_literal { value.as_str() } else { "" };
        Ok(Self {
            paths: mappings::suggest_paths(app, actor, provider.as_deref(), &path, MAX_SUGGESTIONS).await?,
            values: mappings::suggest_values(app, actor, provider.as_deref(), (&path, part), MAX_SUGGESTIONS).await?,
        })
    }

    pub fn regions(&self, ctx: &PageContext, form: &RuleForm) -> Vec<Region> {
        vec![
            ctx.region("seen-paths", || form.claim_path.suggestions(&self.paths)),
            ctx.region("seen-values", || form.claim_value.suggestions(&self.values)),
        ]
    }
}

pub fn rule_fields(form: &RuleForm, options: &Options, suggestions: &Suggestions) -> AnyView {
    let providers = options.providers.iter().map(|it| (it.settings.id.as_str(), it.settings.name.as_str()));
    let providers =
        Choices::of([("", "Choose…")].into_iter().chain(providers).chain([(EVERY_PROVIDER, "Every provider")]));
    let by_claim = ORG_GROUPS.iter().filter(|_| !options.orgs.is_empty());
    let targets = target_choices(options)
        .group(
            "In the organisation that a claim names",
            by_claim.map(|name| (Target::option(TargetType::Group, name), format!("{name} group"))),
        )
        .group(
            "Named by a template",
            [
                (Target::option(TargetType::Group, ""), "A group, by template"),
                (Target::option(TargetType::Role, ""), "A role, by template"),
            ],
        );
    view! {
        {form.rule_id.hidden()}
        {form.preview.revision.hidden()}
        {form.provider_id.label("Provider").select(providers)}
        <div class="with-suggestions">
            {form.claim_path.label("Claim path").placeholder("groups").code().text()}
            <div id="seen-paths" class="chips">
                {form.claim_path.suggestions(&suggestions.paths)}
            </div>
        </div>
        <div class="with-suggestions">
            <div class="fields">
                {form.match_kind.label("Match").select(&MATCH_KINDS)}
                {form.claim_value.label("Claim value").placeholder("engineering").code().text()}
            </div>
            <div id="seen-values" class="chips">
                {form.claim_value.suggestions(&suggestions.values)}
            </div>
        </div>
        {form.other_values.is_filled().then(|| other_values(&form.other_values, "Other values"))}
        <div class="fields">
            {form.effect.label("Effect").select(&[(Effect::Grant, "Grant"), (Effect::Deny, "Deny")])}
            {form.target.label("Target").select(targets)}
        </div>
        {form
            .only_with_mfa
            .label("Only when signed in with MFA")
            .hint("The rule then holds only in sessions whose `amr` has `mfa`.")
            .checkbox()}
        <div class="fields">
            {form.description.label("Note").placeholder("Why this rule exists").text()}
            {form.expires_at.label("End date").hint("Optional.").time()}
        </div>
        {conditions(form)}
        {org_and_template(form, options)}
        {matching_and_state(form)}
    }
    .into_any()
}

fn other_values(field: &Text, label: &str) -> AnyView {
    field.label(label).hint("One on each line. Each counts as the value does.").code().area(2)
}

/// Starts expanded if any of `fields` has a value or an error.
fn section(title: &'static str, fields: &[&AnyField], inputs: impl IntoAny) -> AnyView {
    disclosure(title, fields.iter().any(|field| field.is_filled() || field.has_error()), inputs)
}

fn conditions(form: &RuleForm) -> AnyView {
    let row = |index: usize| {
        let (row, numbered) = (form.claim_conditions.row(index), |label: &str| format!("{label} {}", index + 1));
        view! {
            <div class="fields">
                {row.negate.label(&numbered("Condition")).select("Only if", "Unless")}
                {row.claim_path.label(&numbered("Path")).code().text()}
                {row.match_kind.label(&numbered("Test")).select(&MATCH_KINDS)}
                {row.claim_value.label(&numbered("Value")).code().text()}
            </div>
            {row
                .other_values
                .is_filled()
                .then(|| other_values(&row.other_values, &numbered("Other values")))}
        }
    };
    let domains = form.email_domains.label("Email domains").placeholder("example.com, example.org");
    let fields = view! {
        {domains.hint("The email has to be verified, and at exactly one of these.").code().text()}
        {(0..=form.claim_conditions.filled().len()).map(row).collect_view()}
        {(!form.is_read_only())
            .then(|| {
                view! {
                    <div>
                        {form.intent.button(Intent::Preview, "button small", "Add another condition")}
                    </div>
                }
            })}
    };
    section("Conditions", &[&form.conditions, &form.email_domains, &form.claim_conditions.row(0).claim_path], fields)
}

fn org_and_template(form: &RuleForm, options: &Options) -> AnyView {
    let template = form.target_template.label("Target template").placeholder("team-$1");
    let org_template = form.org_template.label("Organisation template").placeholder("$1");
    let fields = view! {
        <div class="fields">
            {form.org.label("Organisation").select(options.org_choices("None"))}
            {form
                .org_claim_path
                .label("Organisation claim")
                .hint("Or the path of a claim that names it.")
                .code()
                .text()}
        </div>
        {org_template
            .hint("Or name it from the regex’s captures. An unknown one grants nothing.")
            .code()
            .text()}
        {template
            .hint("Names the target from the regex’s captures. It never reaches a console permission.")
            .code()
            .text()}
        {form.auto_create.label("Create missing groups").checkbox()}
    };
    section(
        "Organisation and template",
        &[&form.org, &form.org_claim_path, &form.org_template, &form.target_template, &form.auto_create],
        fields,
    )
}

fn matching_and_state(form: &RuleForm) -> AnyView {
    let fields = view! {
        <div class="fields">
            {form
                .split
                .label("Split")
                .hint("A separator such as `;` or a space, or `list` for `[a, b]`.")
                .code()
                .text()}
        </div>
        {(!form.other_values.is_filled()).then(|| other_values(&form.other_values, "Other values"))}
        {form.case_sensitive.label("Case-sensitive").checkbox()}
        {form.disabled.label("Disabled").checkbox()}
    };
    section("More options", &[&form.split, &form.case_sensitive, &form.disabled], fields)
}
