//! Scripts for the reader-writer locks, each with the scene that it must end in.

use crate::calls::Call::{self, *};
use crate::calls::Limit::{Expiry, Forever, Hour, Try};
use crate::calls::Mode::{Read, Reread, Upgradable, Write};
use crate::calls::Status::{self, Blocked, Holds, Idle};
use crate::calls::Step::{self, By, Expire};
use crate::compare::{End, Transcript, compare};
use crate::settle::alone;
use crate::team::{Lock, Team};

const READ: Call = Take(Read, Forever);
const UPGRADABLE: Call = Take(Upgradable, Forever);
const WRITE: Call = Take(Write, Forever);

/// Thread `n` makes the `n`th call of `first`, and `then` follows.
fn check<Real: Lock, Ours: Lock>(first: &[Call], then: &[Step], end: &[Status]) {
    let _alone = alone();
    let steps = (first.iter().enumerate()).map(|(thread, &call)| By(thread, call));
    let steps = steps.chain(then.iter().copied());
    let real: Transcript = Team::<Real>::run(|team| {
        steps
            .clone()
            .map(|step| Ok((step, team.take(step)?)))
            .collect()
    });
    assert_eq!(&real.last().unwrap().1.threads[..end.len()], end);
    assert_eq!(compare::<Ours>(&real).1, End::Complete);
}

for_locks! {
    rwlock_12: real_12, ours_12, RwLock;
    rwlock_13: real_13, ours_13, RwLock;
    recursive_13: real_13, ours_13, RecursiveRwLock;
    => {
        #[test]
        fn a_reader_behind_a_writer_gets_in_after_with_upgraded() {
            let then = [By(0, WithUpgraded), By(1, WRITE), By(2, READ), By(0, DowngradeToUpgradable)];
            check::<Real, Ours>(&[UPGRADABLE], &then, &[Holds(Upgradable), Blocked, Holds(Read)]);
        }

        #[test]
        fn a_reader_behind_a_writer_gets_in_after_downgrade_to_upgradable() {
            let end = [Holds(Upgradable), Blocked, Holds(Read)];
            check::<Real, Ours>(&[WRITE, WRITE, READ], &[By(0, DowngradeToUpgradable)], &end);
        }

        #[test]
        fn a_queue_of_upgradable_writer_and_reader_lets_both_readers_in() {
            let end = [Idle, Holds(Upgradable), Blocked, Holds(Read)];
            check::<Real, Ours>(&[WRITE, UPGRADABLE, WRITE, READ], &[By(0, Unlock)], &end);
        }

        #[test]
        fn a_reader_behind_a_writer_gets_in_when_an_upgrade_times_out() {
            let then = [By(0, Upgrade(Expiry)), By(2, WRITE), By(3, READ), Expire];
            let end = [Holds(Upgradable), Holds(Read), Blocked, Holds(Read)];
            check::<Real, Ours>(&[UPGRADABLE, READ], &then, &end);
        }

        #[test]
        fn readers_join_an_upgradable_one_that_a_writer_waits_for() {
            let end = [Holds(Upgradable), Blocked, Holds(Read), Holds(Read)];
            check::<Real, Ours>(&[UPGRADABLE, WRITE, Take(Read, Try), READ], &[], &end);
        }

        /// The writer races with the readers as they wake, so there are several rounds.
        #[test]
        fn a_writers_bump_lets_in_all_waiting_readers() {
            let end = [Blocked, Holds(Read), Holds(Read), Holds(Read), Holds(Read), Holds(Read)];
            for _ in 0..20 {
                check::<Real, Ours>(&[WRITE, READ, READ, READ, READ, READ], &[By(0, Bump)], &end);
            }
        }
    }
}

#[test]
fn a_recursive_read_passes_a_waiting_writer() {
    let end = [Holds(Read), Blocked, Holds(Read), Holds(Read)];
    let rereads = [READ, WRITE, Take(Reread, Forever), Take(Reread, Hour)];
    check::<real_12::RwLock<()>, ours_12::RwLock<()>>(&rereads, &[], &end);
    let reads = [READ, WRITE, READ, Take(Read, Hour)];
    check::<real_13::RecursiveRwLock<()>, ours_13::RecursiveRwLock<()>>(&reads, &[], &end);
}
