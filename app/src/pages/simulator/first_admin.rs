//! "Make me an admin": from a test sign-in to a real one, for someone who came by the admin link.

use axum::{
    http::header,
    response::{IntoResponse, Response},
};
use leptos::prelude::*;
use rolecall_server::{
    Result, Secret,
    sign_in::Code,
    simulator::{self, Basis, Simulation},
};

use super::{SimulatorForm, show};
use crate::{
    routes,
    shell::{Head, PageContext},
    ui::{Callout, Card, Fields, Tone, prose},
};

/// Only for an account that could sign in, at least once a rule gives it something.
pub fn offer(simulation: &Simulation) -> Option<AnyView> {
    let subject =
        simulation.claims.text("sub").filter(|_| simulation.basis == Basis::TestSignIn && simulation.verified)?;
    if simulation.refusal.as_ref().is_some_and(|refusal| refusal.code != Code::NothingGranted) {
        let advice =
            "This account cannot become an admin while it would be refused. Mend the cause below, and test again.";
        return Some(view! { <Callout tone=Tone::Warning>{advice}</Callout> }.into_any());
    }
    let name = simulation.claims.email().unwrap_or(subject);
    let (text, label) = if simulation.admitted && simulation.access.is_admin() {
        (format!("The rules already make `{name}` an admin."), "Sign in as an admin")
    } else {
        let rule = format!("when `sub` is `{subject}`, give the role `admin`");
        (
            format!("If `{name}` is you, this adds one rule, and signs you in: {rule}. It can match nobody else."),
            "Make me an admin",
        )
    };
    let view = view! {
        <Card title="Become an admin">
            <p>{prose(&text)}</p>
            <div>
                <button class="button primary" formaction=routes::SIMULATOR_ADMIN>
                    {label}
                </button>
            </div>
        </Card>
    };
    Some(view.into_any())
}

pub async fn make_admin(ctx: PageContext, form: SimulatorForm) -> Result<Response> {
    let provider_id = match simulator::make_admin(&ctx.app, &ctx.actor, &Secret::new(form.test.get())).await {
        Ok(provider_id) => provider_id,
        Err(error) => return show(ctx, form.failed(error)?).await,
    };
    // A redirect after a form may not leave the site, so this page moves on by itself.
    let sign_in = routes::AUTH_LOGIN.url(&provider_id);
    let (refresh, head) = (
        [(header::REFRESH, format!("0; url={sign_in}"))],
        Head::new("Signing you in").lead("That account is now an admin."),
    );
    let body = || {
        view! {
            <p>
                <a class="button primary" href=sign_in>
                    "Sign in"
                </a>
            </p>
        }
        .into_any()
    };
    Ok((refresh, ctx.show(head, body).await?).into_response())
}
