//! A webhook's signature and the check of its address, which send nothing.

use rolecall_server::webhooks::{AddressGuard, sign};

#[test]
fn the_signature_is_that_of_the_conventions_published_example() {
    let (secret, id) = ("whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw", "msg_p5jXN8AQM9LWM0D4loKWxJek");
    let signature = sign(secret, id, 1_614_265_330, r#"{"test": 2432232314}"#);
    assert_eq!(signature.as_deref(), Some("v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE="));
}

/// Whether the host is accepted by default, and with the setting. Nothing is looked up or connected to.
fn verdicts(host: &str) -> [bool; 2] {
    [false, true].map(|allow_private| AddressGuard { allow_private }.check_url(&format!("https://{host}/in")).is_ok())
}

#[test]
fn link_local_and_reserved_addresses_are_refused_however_they_are_written() {
    for host in [
        "169.254.0.1",
        "2851995649",
        "0xA9.0xFE.0.1",
        "0251.0376.0.1",
        "[fe80::1]",
        "[febf::1]",
        "[::ffff:169.254.0.1]",
        "[::169.254.0.1]",
        "[64:ff9b::a9fe:1]",
        "[2002:a9fe:1::]",
        "[fd00:ec2::254]",
        "100.100.100.200",
        "0.0.0.0",
        "[::]",
        "224.0.0.1",
        "255.255.255.255",
        "[ff02::1]",
    ] {
        assert_eq!(verdicts(host), [false, false], "{host}");
    }
}

#[test]
fn private_addresses_need_the_setting() {
    for host in [
        "10.1.2.3",
        "172.31.0.1",
        "192.168.1.1",
        "100.64.0.1",
        "127.1",
        "localhost",
        "[::1]",
        "[fd12::1]",
        "[::ffff:10.0.0.1]",
    ] {
        assert_eq!(verdicts(host), [false, true], "{host}");
    }
}

#[test]
fn public_addresses_pass_but_only_under_https() {
    for host in ["hooks.example.com", "203.0.113.9", "172.32.0.1", "[2001:db8::1]"] {
        assert_eq!(verdicts(host), [true, true], "{host}");
    }
    for url in ["http://hooks.example.com", "ftp://hooks.example.com", "hooks.example.com"] {
        assert!(AddressGuard { allow_private: false }.check_url(url).is_err(), "{url}");
    }
}

#[tokio::test]
async fn a_name_is_judged_by_what_it_resolves_to() {
    use reqwest::dns::Resolve;
    for allow_private in [false, true] {
        let name = "localhost".parse().expect("a name");
        assert_eq!(AddressGuard { allow_private }.resolve(name).await.is_ok(), allow_private);
    }
}
