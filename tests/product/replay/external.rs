//! `--mechanism-command`, with mechanisms that are a few lines of shell.

use std::fs;

use serde_json::Value;

use super::{assert_none, number, run, text};

const A_MORNING: &str = "--direct --ideal --knowledge exact --from 2019-09-07 --to 2019-09-07";

/// Answers the start with `start`, and each later request with what `reply` prints. `$car` is the id
/// of the last car in it.
fn shell(start: &str, reply: &str) -> String {
    format!(
        r#"read -r line; echo '{start}'
        while read -r line; do
            car=0; case $line in *'{{"id":'*) car=${{line##*'{{"id":'}}; car=${{car%%,*}};; esac
            {reply}
        done"#
    )
}

fn plan(allocation: &str) -> String {
    let allocation = allocation.replace('"', "\\\"");
    format!(
        r#"if [ "$car" = 0 ]; then echo '{{"allocations":[]}}'; else echo "{{\"allocations\":[{allocation}]}}"; fi"#
    )
}

fn figures(line: &str, command: &str) -> Value {
    serde_json::from_str(&text(
        &format!("{line} {A_MORNING} --json"),
        &["--mechanism-command", command],
    ))
    .unwrap()
}

#[test]
fn a_program_that_asks_for_too_much_is_held_to_the_limit_and_stands_beside_the_others() {
    let greedy = shell(r#"{"name":"greedy"}"#, &plan(r#"{"car":$car,"schedule":[[0,500]]}"#));
    let alone = figures("replay --set limit_kw=4", &greedy);
    assert_none(&alone, &["limit_violations", "plan_fallbacks"]);
    assert!((3.9..=4.001).contains(&number(&alone, "peak_kw")), "{alone}");
    let compared = figures("compare --set limit_kw=4 --mechanism llf", &greedy);
    let rows = &compared["mechanisms"];
    assert_eq!(
        [&rows[0]["mechanism"], &rows[1]["mechanism"], &compared["hindsight"]["mechanism"]],
        ["greedy", "llf", "hindsight"]
    );
    assert_eq!(rows[0]["kwh_delivered"], alone["kwh_delivered"]);
}

#[test]
fn a_program_can_decide_bids_and_learn_from_stays() {
    let folder = tempfile::tempdir().unwrap();
    let visits = folder.path().join("visits");
    let reply = format!(
        r#"case $line in
            '{{"type":"decide"'*) echo '{{"outcome":"lost"}}';;
            '{{"type":"learn"'*) echo >>'{}'; echo '{{}}';;
            *) echo '{{"allocations":[]}}';;
        esac"#,
        visits.display()
    );
    let command = shell(r#"{"name":"strict","bids":"decide","learns":true}"#, &reply);
    let figures = figures("replay --set on_reject=refuse", &command);
    assert!(figures["admitted"] == 0 && number(&figures, "sessions") > 0.0, "{figures}");
    assert!(fs::read(visits).unwrap().len() as f64 >= number(&figures, "history"));
}

#[test]
fn a_crash_a_hang_or_a_wrong_reply_stops_the_run_and_names_the_cause() {
    let planning = |reply: &str| shell(r#"{"name":"mine"}"#, reply);
    let cases = [
        ("no-such-program-anywhere".to_owned(), "could not find the command"),
        ("echo 'No module named numpy' >&2; exit 1".to_owned(), "No module named numpy"),
        (planning("exit 3"), "without a reply (exit status: 3)"),
        (planning("kill -9 $$"), "SIGKILL"),
        (planning("sleep 600"), "no reply in 3 s"),
        (planning("echo solving"), "not a JSON object"),
        (planning("echo '{\"allocation\":[]}'"), "unknown field `allocation`"),
        (
            planning(&plan(r#"{"car":999999,"schedule":[]}"#)),
            "allocations[0].car: the view has no car 999999",
        ),
        (planning(&plan(r#"{"car":$car,"schedule":[[0,-6]]}"#)), "schedule: -6 is negative"),
        (planning(&plan(r#"{"car":$car,"schedule":[[0,NaN]]}"#)), "allocations[0].schedule[0]"),
        (planning(&plan(r#"{"car":$car,"schedule":[[2,6],[1,6]]}"#)), "slot 1 is out of order"),
        (shell(r#"{"name":"llf"}"#, ":"), "llf is built in"),
        (shell(r#"{"name":"a,b"}"#, ":"), "name: must be"),
    ];
    for (index, (command, cause)) in cases.into_iter().enumerate() {
        let (name, seconds) = (
            ["replay", "compare --no-hindsight --mechanism llf"][index % 2],
            if cause.contains("3 s") { 3 } else { 60 },
        );
        let line = format!("{name} {A_MORNING} --json --mechanism-timeout {seconds}");
        let output = run(&line, &["--mechanism-command", &format!("{command}\n")]);
        let errors = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(1) && output.stdout.is_empty(), "{command}");
        assert!(errors.contains(cause), "{cause} is not in: {errors}");
    }
}
