//! Each limit refuses by name, in a process that would die if it took in what it was sent.

use crate::{harness::*, process::Machine};

const MIB: usize = 1024 * 1024;

#[tokio::test(flavor = "multi_thread")]
async fn each_limit_refuses_by_name_under_a_cap_of_400_mib() {
    let app = TestApp::with_provider(json!({"acceptBearer": true})).await;
    app.rule(json!({"claimPath": "units", "claimValue": "x", "split": ";", "targetId": "operator"})).await;
    let machine = Machine::taking_over(&app).await.with("TOKIO_WORKER_THREADS", "2");
    let server = machine.serve_after(&format!("ulimit -d {}", 400 * 1024));
    let admin = app.admin.at(&server.address());
    let says = |reply: Reply, limit: &str| {
        assert!((400..=502).contains(&reply.status) && reply.status != 500, "{:.500}", reply.text);
        assert_says(format!("{:.5000}", reply.text), limit);
    };
    let sign_in = async |claims: Value| {
        let browser = app.browser().at(&server.address());
        browser.get(&app.corp.authorize(&browser.start("corp").await, &with(&person("ada", &[]), claims))).await
    };
    let numbers = |count: usize| Vec::from_iter((0..count).map(|number| number.to_string()));

    for (claims, limit) in [
        (json!({"large": "x".repeat(MIB + 1)}), "1 MiB"),
        (json!({"deep": (0..40).fold(json!(1), |inner, _| json!([inner]))}), "32 levels"),
        (json!({"groups": numbers(20_001)}), "20,000 values"),
    ] {
        says(admin.post("oidc/simulate", json!({"providerId": "corp", "claims": claims})).await, limit);
        says(sign_in(claims).await, limit);
    }
    says(sign_in(json!({"units": numbers(100_000).join(";")})).await, "20,000 values");
    says(admin.send("POST", "oidc/simulate", "[".repeat(MIB)).await, "levels");
    says(admin.send("POST", "oidc/mappings", " ".repeat(2 * MIB + 1)).await, "2 MiB");

    let import = async |file: String| admin.send("POST", "oidc/mappings/import", file).await;
    says(import(" ".repeat(32 * MIB + 1)).await, "32 MiB");
    let rows = "g,v,role,member\n".repeat(2_000_000);
    says(import(format!("claimPath,claimValue,targetType,targetId\n{rows}")).await, "100,000 rules");

    for (pattern, limit) in [("a".repeat(1025), "1 KiB"), ("((a{999}){999}){999}".to_owned(), "size limit")] {
        says(admin.post("oidc/mappings", with(&rule(&pattern, "member"), json!({"match": "regex"}))).await, limit);
    }
    app.corp.answer_once(USERINFO, Answer::new(200, " ".repeat(500 * MIB)));
    assert_eq!(sign_in(json!({})).await.status, 502);
    assert_says(&admin.list("audit?type=login.refused").await[0]["cause"]["reason"], "4 MiB");

    assert!(admin.list("users").await.is_empty());
    assert_eq!(sign_in(json!({})).await.status, 303);
}
