//! A guardrail as a form's fields, and back.

use std::collections::BTreeSet;

use leptos::prelude::*;
use rolecall_server::{
    Result,
    guardrails::{GuardrailKind, GuardrailSpec},
};

use crate::{
    pages::rules::Options,
    ui::{Choice, Choices, Flag, List, Number, Text, disclosure, form},
};

form! {
    pub struct GuardrailForm {
        name: Text = "name",
        pub kind: Choice<GuardrailKind> = "kind",
        provider_id: Text = "providerId",
        claims: Text = "claims",
        refused: Flag = "refused",
        roles: List = "roles",
        ignores_roles: Flag = "ignoresRoles",
        /// Needed only to expect none.
        checks_groups: Flag = "checksGroups",
        groups: Text = "groups",
        checks_permissions: Flag = "checksPermissions",
        permissions: Text = "permissions",
        role: Text = "role",
        count: Number<u32> = "count",
        org: Text = "org",
    }
}

impl GuardrailForm {
    pub fn from_spec(spec: &GuardrailSpec) -> Self {
        let (form, is_refused) = (Self::default(), spec.admitted == Some(false));
        form.name.set(&spec.name);
        form.kind.set(spec.kind);
        form.provider_id.set_optional(spec.provider_id.as_deref());
        form.claims.set_optional(spec.claims.as_ref().and_then(|it| serde_json::to_string_pretty(it).ok()).as_deref());
        form.refused.set(is_refused);
        form.roles.set(spec.roles.clone().unwrap_or_default());
        form.ignores_roles.set(spec.roles.is_none() && !is_refused);
        for (checks, names, expected) in [
            (&form.checks_groups, &form.groups, &spec.groups),
            (&form.checks_permissions, &form.permissions, &spec.permissions),
        ] {
            checks.set(expected.as_ref().is_some_and(Vec::is_empty));
            names.set(&expected.clone().unwrap_or_default().join("\n"));
        }
        form.role.set_optional(spec.role.as_deref());
        if let Some(count) = spec.count {
            form.count.set(count);
        }
        form.org.set_optional(spec.org.as_deref());
        form
    }

    pub fn kind(&self) -> GuardrailKind {
        self.kind.known().unwrap_or_default()
    }

    pub fn to_spec(&self) -> Result<GuardrailSpec> {
        let named = GuardrailSpec { name: self.name.get(), kind: self.kind(), ..GuardrailSpec::default() };
        Ok(match self.kind() {
            GuardrailKind::NeverBoth => GuardrailSpec { roles: Some(self.roles.get()), ..named },
            GuardrailKind::AtMost => GuardrailSpec {
                role: Some(self.role.optional().ok_or_else(|| self.role.invalid("has to be chosen"))?),
                count: Some(self.count.required()?),
                org: self.org.optional(),
                ..named
            },
            GuardrailKind::Expect => {
                let claims = serde_json::from_str(&self.claims.get());
                let claims = claims.map_err(|error| self.claims.invalid(&format!("must be a JSON object: {error}")))?;
                let listed = |none: &Flag, names: &Text| Some(names.lines()).filter(|it| none.get() || !it.is_empty());
                let (is_refused, roles) = (self.refused.get(), self.roles.get());
                let checks_roles = !(self.ignores_roles.get() || is_refused && roles.is_empty());
                GuardrailSpec {
                    provider_id: self.provider_id.optional(),
                    claims: Some(claims),
                    admitted: (is_refused || !checks_roles).then_some(!is_refused),
                    org: self.org.optional(),
                    roles: checks_roles.then_some(roles),
                    groups: listed(&self.checks_groups, &self.groups),
                    permissions: listed(&self.checks_permissions, &self.permissions),
                    ..named
                }
            }
        })
    }

    pub fn fields(&self, options: &Options) -> AnyView {
        // One that has been deleted stays in view, so that it is not dropped unnoticed.
        let roles = BTreeSet::from_iter(options.roles.iter().map(|role| role.name.clone()).chain(self.roles.get()));
        let roles = Vec::from_iter(roles);
        let org = (!options.orgs.is_empty() || self.org.is_filled()).then(|| {
            let orgs = options.orgs.iter().map(|org| (org.name.as_str(), org.name.as_str()));
            self.org.label("Inside an organisation").select(Choices::of([("", "No")].into_iter().chain(orgs)))
        });
        let (example, particular) = match self.kind() {
            GuardrailKind::NeverBoth => (
                "Nobody approves their own payments",
                self.roles.label("Roles").hint("Tick the two that nobody may hold together.").checkboxes(roles),
            ),
            GuardrailKind::AtMost => {
                let roles = Choices::of([("", "Choose…")].into_iter().chain(roles.iter().map(|it| (&**it, &**it))));
                let fields = (self.role.label("Role").select(roles), self.count.label("Most holders").number(), org);
                ("Few admins", view! { <div class="fields">{fields}</div> }.into_any())
            }
            GuardrailKind::Expect => ("Contractors only get the wiki", self.expectation(options, roles, org)),
        };
        (self.kind.hidden(), self.name.label("Name").placeholder(example).text(), particular).into_any()
    }

    fn expectation(&self, options: &Options, roles: Vec<String>, org: Option<AnyView>) -> AnyView {
        let providers = options.providers.iter().map(|it| (it.settings.id.as_str(), it.settings.name.as_str()));
        let folded = [
            &*self.ignores_roles,
            &self.groups,
            &self.checks_groups,
            &self.permissions,
            &self.checks_permissions,
            &self.org,
        ];
        let more = (
            self.ignores_roles.label("Leave the roles unchecked").checkbox(),
            self.groups.label("Exactly these groups").hint("One on each line.").area(3),
            self.checks_groups.label("If none is listed, expect no groups").checkbox(),
            self.permissions.label("Exactly these permissions").hint("One on each line.").code().area(3),
            self.checks_permissions.label("If none is listed, expect no permissions").checkbox(),
            org,
        );
        (
            self.provider_id.label("Signing in through").select(Choices::of(providers)),
            self.claims
                .label("Claims")
                .hint("As JSON. They are stored, so keep only what the rules need.")
                .code()
                .area(10),
            self.refused.label("Outcome").select("Let in", "Refused"),
            self.roles.label("Exactly these roles").checkboxes(roles),
            disclosure("What else to check", folded.iter().any(|it| it.is_filled() || it.has_error()), more),
        )
            .into_any()
    }
}
