//! Every page, form and server function, called as each kind of caller.

use std::{collections::BTreeSet, path::Path};

use reqwest::Method;

use crate::{
    harness::routes_in_source,
    process::{Browser, Machine, location},
};

#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
enum Level {
    Anyone,
    Member,
    Auditor,
    Admin,
}
use Level::*;

/// The route; who may `GET` it; who may `POST` to it.
const ROUTES: &[(&str, Option<Level>, Option<Level>)] = &[
    ("/", Some(Anyone), None),
    ("/sign-in", Some(Anyone), None),
    ("/sign-out", Some(Anyone), None),
    ("/signed-out", Some(Anyone), None),
    ("/account", Some(Member), None),
    ("/live/zone", None, Some(Member)),
    ("/live/refresh", None, Some(Auditor)),
    ("/live/suggest", None, Some(Auditor)),
    ("/admin", Some(Auditor), None),
    ("/admin/search", Some(Auditor), None),
    ("/admin/map", Some(Auditor), None),
    ("/admin/check", Some(Auditor), None),
    ("/admin/roles/permissions", Some(Auditor), None),
    ("/admin/mappings/value", Some(Auditor), None),
    ("/admin/mappings/unmapped/map", None, Some(Admin)),
    ("/admin/simulator/admin", None, Some(Admin)),
    ("/admin/alerts/{id}/close", None, Some(Admin)),
    ("/admin/alerts/{id}", Some(Auditor), None),
    ("/admin/alerts/{id}/repair", Some(Auditor), Some(Admin)),
    ("/admin/alerts/{id}/tidy", Some(Auditor), Some(Admin)),
    ("/admin/mappings/labels", Some(Auditor), None),
    ("/admin/mappings/labels/edit", Some(Auditor), Some(Admin)),
    ("/admin/mappings/labels/import", Some(Auditor), Some(Admin)),
    ("/admin/users/expected", Some(Auditor), Some(Admin)),
    ("/admin/mappings", Some(Auditor), None),
    ("/admin/mappings/unmapped", Some(Auditor), Some(Admin)),
    ("/admin/mappings/unmapped/adopt", Some(Auditor), Some(Admin)),
    ("/admin/mappings/import", Some(Auditor), Some(Admin)),
    ("/admin/mappings/new", Some(Auditor), Some(Admin)),
    ("/admin/mappings/selected", Some(Auditor), Some(Admin)),
    ("/admin/mappings/{id}", Some(Auditor), Some(Admin)),
    ("/admin/mappings/{id}/{action}", Some(Auditor), Some(Admin)),
    ("/admin/simulator", Some(Auditor), Some(Auditor)),
    ("/admin/simulator/guardrail", None, Some(Admin)),
    ("/admin/guardrails", Some(Auditor), None),
    ("/admin/guardrails/new", Some(Auditor), Some(Admin)),
    ("/admin/guardrails/{id}", Some(Auditor), Some(Admin)),
    ("/admin/guardrails/{id}/delete", Some(Auditor), Some(Admin)),
    ("/admin/audit", Some(Auditor), None),
    ("/admin/audit/{seq}", Some(Auditor), None),
    ("/admin/audit/{seq}/revert", Some(Auditor), Some(Admin)),
    ("/admin/audit/{seq}/restore", Some(Auditor), Some(Admin)),
    ("/admin/review", Some(Auditor), None),
    ("/admin/users", Some(Auditor), None),
    ("/admin/users/unconfirmed", Some(Auditor), None),
    ("/admin/users/unconfirmed/disable", Some(Auditor), Some(Admin)),
    ("/admin/users/{id}", Some(Auditor), Some(Admin)),
    ("/admin/users/{id}/relink", Some(Auditor), Some(Admin)),
    ("/admin/users/{id}/sessions/{session}/end", None, Some(Admin)),
    ("/admin/users/{id}/{action}", Some(Auditor), Some(Admin)),
    ("/admin/groups", Some(Auditor), None),
    ("/admin/groups/new", Some(Auditor), Some(Admin)),
    ("/admin/groups/{id}", Some(Auditor), Some(Admin)),
    ("/admin/groups/{id}/delete", Some(Auditor), Some(Admin)),
    ("/admin/roles", Some(Auditor), None),
    ("/admin/roles/new", Some(Auditor), Some(Admin)),
    ("/admin/roles/{id}", Some(Auditor), Some(Admin)),
    ("/admin/roles/{id}/delete", Some(Auditor), Some(Admin)),
    ("/admin/orgs", Some(Auditor), Some(Admin)),
    ("/admin/orgs/{id}", Some(Auditor), Some(Admin)),
    ("/admin/orgs/{id}/delete", Some(Auditor), Some(Admin)),
    ("/admin/providers", Some(Auditor), None),
    ("/admin/providers/new", Some(Auditor), Some(Admin)),
    ("/admin/providers/{id}", Some(Auditor), Some(Admin)),
    ("/admin/providers/{id}/test", None, Some(Admin)),
    ("/admin/providers/{id}/delete", Some(Auditor), Some(Admin)),
    ("/admin/applications", Some(Auditor), None),
    ("/admin/applications/new", Some(Auditor), Some(Admin)),
    ("/admin/applications/keys/rotate", Some(Auditor), Some(Admin)),
    ("/admin/applications/keys/{id}/delete", Some(Auditor), Some(Admin)),
    ("/admin/applications/{id}", Some(Auditor), Some(Admin)),
    ("/admin/applications/{id}/values", Some(Auditor), Some(Admin)),
    ("/admin/applications/{id}/values/{mapping}/remove", Some(Auditor), Some(Admin)),
    ("/admin/applications/{id}/secret", Some(Auditor), Some(Admin)),
    ("/admin/applications/{id}/delete", Some(Auditor), Some(Admin)),
    ("/admin/providers/{id}/scim", Some(Auditor), Some(Admin)),
    ("/admin/providers/{id}/scim/token", Some(Auditor), Some(Admin)),
    ("/admin/providers/{id}/scim/delete", Some(Auditor), Some(Admin)),
    ("/admin/webhooks", Some(Auditor), Some(Admin)),
    ("/admin/webhooks/{id}", Some(Auditor), Some(Admin)),
    ("/admin/webhooks/{id}/test", None, Some(Admin)),
    ("/admin/webhooks/{id}/resend", None, Some(Admin)),
    ("/admin/webhooks/{id}/secret", Some(Auditor), Some(Admin)),
    ("/admin/webhooks/{id}/delete", Some(Auditor), Some(Admin)),
    ("/admin/api", Some(Auditor), None),
    ("/admin/tokens", Some(Auditor), Some(Admin)),
    ("/admin/tokens/{id}/revoke", Some(Auditor), Some(Admin)),
];

#[test]
fn the_table_lists_every_route_of_the_pages() {
    let listed: BTreeSet<String> = ROUTES.iter().map(|(route, ..)| (*route).to_owned()).collect();
    assert_eq!(listed, routes_in_source(&Path::new(env!("CARGO_MANIFEST_DIR")).join("app/src")));
}

/// The route with the ids of things that exist.
async fn address(route: &str, admin: &Browser) -> String {
    let collection = match route.split('/').nth(2).unwrap_or_default() {
        _ if !route.contains('{') => return route.to_owned(),
        "applications" if route.contains("keys") => "signing-keys".to_owned(),
        "applications" => {
            let value = &admin.json("/api/v1/app-mappings").await[0];
            let id = admin.json("/api/v1/applications").await[0]["id"].as_str().unwrap().to_owned();
            return route.replace("{id}", &id).replace("{mapping}", value["id"].as_str().unwrap_or_default());
        }
        "audit" => "audit?type=mapping.updated".to_owned(),
        "users" => "users?q=max".to_owned(),
        section @ ("mappings" | "providers") => format!("oidc/{section}"),
        section => section.to_owned(),
    };
    let listed = admin.json(&format!("/api/v1/admin/{collection}")).await;
    let (id, seq) = (listed[0]["id"].as_str().unwrap_or_default(), listed[0]["seq"].to_string());
    route.replace("{id}", id).replace("{seq}", &seq).replace("{action}", "disable").replace("{session}", "none")
}

#[tokio::test]
async fn each_route_lets_in_just_those_whom_it_is_for() {
    let machine = Machine::bare();
    let demo = machine.start("demo");
    let admin = demo.demo_person("keycloak", "ada").await;
    assert_eq!(admin.submit("/admin/tokens", &[("name", "sample"), ("roles", "member")]).await.status(), 200);
    let others = [
        (Anyone, demo.browser()),
        (Member, demo.demo_person("keycloak", "eli").await),
        (Auditor, demo.demo_person("keycloak", "cleo").await),
    ];
    let newest_event = async || admin.json("/api/v1/admin/audit?limit=1").await[0]["seq"].clone();

    for (route, to_get, to_post) in ROUTES {
        let path = address(route, &admin).await;
        for (method, needed) in [(Method::GET, to_get), (Method::POST, to_post)] {
            let call = async |caller: &Browser| {
                let fields = [("zone", "UTC"), ("kind", "Rule"), ("fields", "claimPath=groups")];
                let request = caller.request(method.clone(), &path);
                if method == Method::POST { request.form(&fields) } else { request }.send().await.unwrap()
            };
            let Some(needed) = *needed else {
                assert_eq!(call(&admin).await.status(), 405, "{method} {path}");
                continue;
            };
            let before = newest_event().await;
            for (level, caller) in &others {
                let (response, case) = (call(caller).await, format!("{method} {path} as {level:?}"));
                match *level {
                    level if level >= needed => {
                        assert!(response.status() == 200 || *route == "/", "{case}: {}", response.status())
                    }
                    Anyone if route.starts_with("/live") => assert_eq!(response.status(), 401, "{case}"),
                    Anyone => assert!(location(&response).starts_with("/sign-in"), "{case}"),
                    _ => assert_eq!(response.status(), 403, "{case}"),
                }
            }
            let cross_site = admin.request(method.clone(), &path).header("origin", "https://elsewhere.example");
            assert_eq!(
                cross_site.send().await.unwrap().status() == 403,
                method == Method::POST,
                "{method} {path} from another site"
            );
            assert_eq!(newest_event().await, before, "{method} {path} changed something");

            let status = call(&admin).await.status();
            assert!(
                ![401, 403].contains(&status.as_u16()) && !status.is_server_error(),
                "{method} {path} as an admin: {status}"
            );
        }
    }
}
