//! Starting, limits, metrics and stopping.

use crate::support::{http::Connection, server::*, *};

#[test]
fn an_unsafe_start_is_refused_with_the_fix() {
    let company = Company::new("");
    for (args, advice) in [
        (&["--listen", "0.0.0.0:0"][..], "--behind-proxy"),
        (&["--listen", "0.0.0.0:0", "--behind-proxy"], "--public-url"),
        (
            &["--behind-proxy", "--public-url", "http://books.example"],
            "https",
        ),
        (&["--tls-cert", "a.pem"], "--tls-key"),
        (&["--listen", "8080"], "127.0.0.1:8080"),
        (&["--tenant-id", "common"], "one tenant"),
        (
            &["--database-url", "mysql://user:hunter2@db/x"],
            "postgres://",
        ),
    ] {
        let run = company.world.run(&[&["serve"], args].concat());
        assert!(run.code > 0 && !run.stderr.contains("hunter2"), "{args:?}");
        assert_has(run.stderr, advice);
    }
    assert_has(
        company
            .world
            .with("BC_CLIENT_SECRET", "")
            .run(&["serve"])
            .stderr,
        "BC_CLIENT_SECRET",
    );
}

#[test]
fn past_a_limit_a_request_is_refused_and_others_are_served() {
    let company = Company::new("");
    let server = Replica::start(&company.world, &["--caller-rate", "2"]);
    let [busy, quiet] = ["busy", "quiet"].map(|name| company.key(name));

    server
        .send(
            "POST /mcp",
            &(bearer(&quiet) + "content-length: 4194305\r\n"),
            "",
        )
        .is(413);
    let refused = until("the rate is passed", || {
        Some(server.mcp(&busy, "ping", json!({}))).filter(|answer| answer.status != 200)
    });
    assert_eq!(refused.is(429).header("retry-after"), "1");
    server.mcp(&quiet, "ping", json!({})).is(200);
}

#[test]
fn past_the_most_connections_the_next_is_refused() {
    let company = Company::new("");
    let server = Replica::start(&company.world, &["--max-connections", "2"]);
    let open = [(); 2].map(|()| Connection::open(&server.url).unwrap());

    assert_eq!(
        Connection::open(&server.url)
            .unwrap()
            .receive()
            .unwrap()
            .status,
        503
    );
    drop(open);
    eventually("there is room", || {
        let mut connection = Connection::open(&server.url).unwrap();
        let answer = connection
            .send("GET /healthz", "", "")
            .and_then(|()| connection.receive());
        answer.is_ok_and(|answer| answer.status == 200)
    });
}

#[test]
fn a_slow_caller_holds_up_nobody() {
    let company = Company::new("");
    let world = &company.world;
    let server = company.replica();
    let [slow, quick] = ["slow", "quick"].map(|name| company.key(name));
    world.fault(json!({"kind": "delay", "on": CUSTOMERS, "ms": 600_000, "times": 999}));

    let stall = |headers: &str, body: &str| {
        let mut connection = Connection::open(&server.url).unwrap();
        connection
            .send("POST /mcp", &(bearer(&slow) + headers), body)
            .unwrap();
        connection
    };
    let _unfinished = stall("content-length: 500\r\n", "{");
    let _waiting: Vec<_> = (0..120)
        .map(|_| stall("", &tool_call(CUSTOMERS, json!({}))))
        .collect();
    eventually("its calls hang", || world.seen("action", CUSTOMERS) >= 5);

    server.call(&quick, PAY, payment("V100", 1)).ok();
}

#[test]
fn metrics_have_their_own_address_and_no_business_data() {
    let company = Company::new("limits.per_call = 10");
    let server = Replica::start(&company.world, &["--metrics-listen", "127.0.0.1:0"]);
    let key = company.key("nightly");
    server
        .call(&key, PAY, payment("V100", 11))
        .is("EXCEEDS_SINGLE_LIMIT");
    server.get(&key, "/api/journal/V100");
    server.send("GET /readyz", "", "").is(200);
    server.send("GET /metrics", "", "").is(404);

    let url = server
        .logged_after("Metrics are at ")
        .replace("/metrics", "");
    let metrics = http::request(&url, "GET /metrics", "", "").is(200).body;
    assert_has(&metrics, "EXCEEDS_SINGLE_LIMIT\"} 1");
    assert!(
        !metrics.contains("V100") && !metrics.contains("nightly"),
        "{metrics}"
    );
}

#[test]
#[cfg(unix)]
fn a_shutdown_lets_a_write_finish() {
    let company = Company::new("");
    let world = &company.world;
    let server = company.replica();
    let key = company.key("nightly");
    world.fault(json!({"kind": "delay_after", "on": "write", "ms": 1500}));

    std::thread::scope(|scope| {
        scope.spawn(|| server.call(&key, PAY, payment("V100", 9)).ok());
        eventually("it is sent", || world.writes_seen() == 1);
        server.terminate();
    });
    assert_eq!(server.exit_code(), Some(0));
    assert_eq!(world.journal()[0]["status"], "succeeded");
}

#[test]
fn a_trace_continues_the_requests_own_and_names_no_caller() {
    let collector = mock::Mock::start(|_, _| Some(mock::http(200, "", "")));
    let world = World::new()
        .with("OTEL_EXPORTER_OTLP_ENDPOINT", &collector.url)
        .with("OTEL_EXPORTER_OTLP_PROTOCOL", "http/json");
    let company = Company::in_world(world);
    company.publish("");
    let server = company.replica();

    let trace = "0af7651916cd43dd8448eb211c80319c";
    let parent = format!("traceparent: 00-{trace}-b7ad6b7169203331-01\r\n");
    let headers = bearer(&company.tenant.user("ada")) + &parent;
    let call = tool_call(PAY, payment("V100", 9));
    let done = outcome(server.send("POST /mcp", &headers, &call)).ok();

    let export = until("an export", || collector.requests().pop()).body;
    let span = &export["resourceSpans"][0]["scopeSpans"][0]["spans"][0];
    assert_eq!(span["traceId"], trace);
    assert_eq!(span["spanId"], done.envelope()["telemetry_event_id"]);
    assert!(!export.to_string().contains("ada@"), "{export}");
}

#[test]
fn a_wrong_company_shows_in_the_log_before_anyone_calls() {
    let company = Company::in_world(World::new().with("BC_COMPANY", "Sample Tradres"));
    let server = company.replica();
    eventually("it is logged", || {
        server
            .log()
            .contains("The application cannot reach Business Central.")
    });
}
