//! Connections that stall are closed, and many of them do not stop the server.

use std::{
    io::{Read, Write},
    net::TcpStream,
    time::Duration,
};

use crate::process::{Machine, Server};

fn connect(server: &Server, sent: &str) -> TcpStream {
    let mut stream = TcpStream::connect(server.address().trim_start_matches("http://")).unwrap();
    stream.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    stream.write_all(sent.as_bytes()).unwrap();
    stream
}

/// Fails if it is still open after half a minute.
fn until_closed(mut stream: TcpStream) -> String {
    let mut received = String::new();
    stream.read_to_string(&mut received).unwrap();
    received
}

const HEALTH: &str = "GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n";

#[test]
fn a_new_connection_has_a_short_time_for_its_headers_and_one_that_has_asked_is_kept() {
    let machine = Machine::bare().with("ROLECALL_HEADER_TIMEOUT_SECONDS", "1");
    let server = machine.start("serve");
    let mut kept = connect(&server, HEALTH);

    for stream in ["", "GET /healthz HTTP/1.1\r\nHo"].map(|sent| connect(&server, sent)) {
        assert_eq!(until_closed(stream), "");
    }

    kept.write_all(HEALTH.replace("\r\n\r\n", "\r\nConnection: close\r\n\r\n").as_bytes()).unwrap();
    assert_eq!(until_closed(kept).matches("200 OK").count(), 2);
}

#[test]
fn a_connection_that_goes_quiet_between_requests_or_within_a_body_is_closed() {
    let machine =
        Machine::bare().with("ROLECALL_HEADER_TIMEOUT_SECONDS", "1").with("ROLECALL_IDLE_TIMEOUT_SECONDS", "2");
    let server = machine.start("serve");
    let half_a_body = "POST /oauth/token HTTP/1.1\r\nHost: localhost\r\nContent-Length: 100\r\n\r\ngrant_type=";

    let [idle, stalled] = [HEALTH, half_a_body].map(|sent| connect(&server, sent));

    assert!(until_closed(idle).starts_with("HTTP/1.1 200"));
    assert!(until_closed(stalled).starts_with("HTTP/1.1 4"));
}

#[test]
fn more_silent_connections_than_the_soft_limit_on_files_do_not_stop_it_answering() {
    let machine = Machine::bare().with("ROLECALL_HEADER_TIMEOUT_SECONDS", "600");
    let server = machine.serve_after("ulimit -Sn 64");
    let _silent = Vec::from_iter((0..100).map(|_| connect(&server, "")));

    assert!(until_closed(connect(&server, "GET /readyz HTTP/1.0\r\n\r\n")).contains("200 OK"));
}
