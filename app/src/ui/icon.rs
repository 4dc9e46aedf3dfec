//! Line icons on a 16-unit grid. They are decorative: each has a text label beside it.

use leptos::prelude::*;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Icon {
    Account,
    Application,
    Audit,
    Brand,
    Check,
    Cross,
    Dash,
    Group,
    Guardrail,
    Map,
    Rules,
    Org,
    Overview,
    Provider,
    Review,
    Role,
    Simulator,
    Tick,
    Token,
    User,
    Warning,
    Webhook,
}

pub fn icon(icon: Icon) -> AnyView {
    let path = match icon {
        Icon::Account => "M2 3.5h12v9H2zM5.5 8a1.2 1.2 0 1 0 0-2.4 1.2 1.2 0 0 0 0 2.4M4 10.5h3M9.5 6.5H12M9.5 9H12",
        Icon::Application => "M2 3h12v10H2zM2 6h12M4 4.5h.1M6 4.5h.1",
        Icon::Audit => "M8 14A6 6 0 1 0 8 2a6 6 0 0 0 0 12M8 4.8V8l2.2 1.4",
        Icon::Brand => "M3 4.5h4M3 8h2.5M3 11.5h2M7.5 9.5l2 2L13.5 6",
        Icon::Check => "M8 14A6 6 0 1 0 8 2a6 6 0 0 0 0 12M6.2 6.4a1.8 1.8 0 1 1 2.6 1.6c-.5.3-.8.6-.8 1.2M8 11.2v.1",
        Icon::Map => {
            "M1.8 2.5h3.5v3H1.8zM1.8 10.5h3.5v3H1.8zM10.7 6.5h3.5v3h-3.5zM5.3 4C8 4 8 8 10.7 8 8 8 8 12 5.3 12"
        }
        Icon::Cross => "M4.5 4.5l7 7M11.5 4.5l-7 7",
        Icon::Dash => "M4.5 8h7",
        Icon::Group => {
            "M6 7.5a2.2 2.2 0 1 0 0-4.4 2.2 2.2 0 0 0 0 4.4M1.8 13c.3-2 2-3.2 4.2-3.2s3.9 1.2 4.2 3.2M10.5 3.3a2.2 2.2 0 0 1 0 4M12.2 10.2c1.1.5 1.8 1.5 2 2.8"
        }
        Icon::Guardrail => "M1.5 4.5h13v4h-13zM4 8.5v5M12 8.5v5M5 8.5l2-4M9 8.5l2-4",
        Icon::Rules => "M2 4h3c3 0 2 4 5 4h4M2 12h3c3 0 2-4 5-4M11.5 5.5L14 8l-2.5 2.5",
        Icon::Org => "M3 14V2.5h7V14M10 6.5h3V14M1.5 14h13M5.5 5.5h2M5.5 8h2M5.5 10.5h2",
        Icon::Overview => "M2.5 2.5H7V7H2.5zM9 2.5h4.5V7H9zM2.5 9H7v4.5H2.5zM9 9h4.5v4.5H9z",
        Icon::Provider => "M9 2.5h4.5v11H9M2 8h7.5M7 5.5L9.5 8 7 10.5",
        Icon::Review => "M3.5 2h9v12h-9zM5.8 8l1.6 1.6 2.8-3.2",
        Icon::Role => "M8 1.8l5 1.8v4c0 3-2 5.3-5 6.6-3-1.3-5-3.6-5-6.6v-4z",
        Icon::Simulator => "M6 2h4M6.5 2v4.3L3 12.5c-.4.8 0 1.5 1 1.5h8c1 0 1.4-.7 1-1.5L9.5 6.3V2M4.6 10h6.8",
        Icon::Tick => "M3.5 8.5l3 3 6-7",
        Icon::Token => "M5.2 13.5a2.7 2.7 0 1 0 0-5.4 2.7 2.7 0 0 0 0 5.4M7.2 8.8L13.5 2.5M11 5l2 2",
        Icon::User => "M8 7.5a2.5 2.5 0 1 0 0-5 2.5 2.5 0 0 0 0 5M3 13.5c.4-2.3 2.4-3.6 5-3.6s4.6 1.3 5 3.6",
        Icon::Webhook => "M14 2L2 6.8l4.8 2.4L9.2 14zM14 2L6.8 9.2",
        Icon::Warning => "M8 2.3l6.2 11H1.8zM8 6.5v3M8 11.4v.1",
    };
    view! {
        <svg class="icon" viewBox="0 0 16 16" aria-hidden="true">
            <path d=path />
        </svg>
    }
    .into_any()
}
