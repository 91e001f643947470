use lock_harness::catalogue::Lock;
use lock_harness::workload::Workload;
use sim_machine::Machine;
use sim_model::mesi::State;
use sim_seam::Setup;

use super::story::{Action, Step};
use super::{Explanation, Role};

/// Long sections keep every thread in the queue.
fn saturated(threads: usize) -> Workload {
    let mut workload = Workload::new(threads).with_work(500, 0);
    workload.acquisitions = Some(200);
    workload
}

fn explain(lock: Lock, workload: Workload) -> Explanation {
    crate::explain(&Setup::new(&Machine::default(), workload), lock).unwrap()
}

#[test]
fn explaining_changes_nothing_and_books_every_transfer() {
    let machine = Machine::default();
    for (&lock, threads) in Lock::ALL.iter().zip([3, 20].into_iter().cycle()) {
        let mut workload = saturated(threads);
        workload.shared_lines = 2;
        let simulation = Setup::new(&machine, workload);
        let explanation = crate::explain(&simulation, lock).unwrap();
        let outcome = simulation.run(lock).unwrap();
        let transfers = (outcome.transfers_per_acquisition * 200.0).round() as u64;
        assert_eq!(explanation.outcome(), &outcome);
        assert_eq!(explanation.breakdown.transfers(), transfers, "{lock}");
        assert_eq!(
            explanation.breakdown.traffic.values().sum::<u64>(),
            transfers
        );
        assert_eq!(
            explanation.to_string(),
            crate::explain(&simulation, lock).unwrap().to_string()
        );
    }
}

#[test]
fn under_a_combiner_the_data_stays_and_the_story_says_who_serves() {
    let mut workload = Workload::new(20).with_work(100, 500);
    (workload.shared_lines, workload.acquisitions) = (4, Some(2000));
    let explanation = explain(Lock::Combining, workload);
    let lines = explanation.breakdown.by_line();
    assert!(
        lines.iter().all(|line| line.0 != Role::ProtectedData),
        "{lines:?}"
    );
    let text = explanation.to_string();
    assert!(text.contains("runs the others' sections") && text.contains("IS SERVED by t"));
    assert!(!text.contains("unnamed)  transfer"), "{text}");
}

#[test]
fn queue_locks_transfers_go_to_the_lines_derived_on_paper() {
    let [mcs, clh] = [Lock::Mcs, Lock::Clh].map(|it| explain(it, saturated(4)).breakdown.by_line());
    let each = |lines: &[(Role, u64)], role: Role| {
        let count = lines.iter().find(|it| it.0 == role).map_or(0, |it| it.1);
        (count as f64 / 200.0).round()
    };
    // MCS links into the node ahead and grants the one behind. Its own it reads after each of those.
    assert_eq!(each(&mcs, Role::PredecessorsNode), 1.0);
    assert_eq!(each(&mcs, Role::SuccessorsNode), 1.0);
    assert_eq!(each(&mcs, Role::OwnNode), 2.0);
    assert_eq!(each(&mcs, Role::ProtectedData), 1.0);
    // CLH reads the node ahead before and after its grant, and never touches the one behind.
    assert_eq!(each(&clh, Role::PredecessorsNode), 2.0);
    assert_eq!(each(&clh, Role::SuccessorsNode), 0.0);
}

#[test]
fn a_hand_off_goes_from_one_holder_to_the_next_through_the_grant() {
    let story = explain(Lock::Mcs, saturated(3)).story;
    let [first, steps @ .., last] = story.hand_off() else {
        panic!("no hand-off")
    };
    assert_eq!([first.action, last.action], [Action::Acquired(0); 2]);
    let grant = format!("t{}'s node (grant)", last.thread);
    let states_after_grant = |step: &Step| {
        let (visit, _) = step.transfer().filter(|it| it.0.word() == grant)?;
        let states = [first, last].map(|it| visit.copies.state_in(it.thread));
        Some((step.thread, states))
    };
    let grants: Vec<_> = steps.iter().filter_map(states_after_grant).collect();
    let expected = [
        (first.thread, [State::Modified, State::Invalid]),
        (last.thread, [State::Shared; 2]),
    ];
    assert!(grants.ends_with(&expected), "{grants:?}");
}

#[test]
fn the_shortest_runs_are_explained_too() {
    let alone = explain(Lock::Mcs, saturated(1)).to_string();
    assert!(
        alone.contains("The lock stays with t0") && alone.contains("No line moved"),
        "{alone}"
    );
    let mut workload = saturated(2);
    workload.acquisitions = Some(1);
    let once = explain(Lock::Mcs, workload).to_string();
    assert!(once.contains("too short"), "{once}");
}
