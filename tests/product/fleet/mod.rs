//! Chargers that run session after session whatever happens to the gateway, and judge it from their side.

mod charger;
mod judge;
mod records;

use std::{
    collections::BTreeSet,
    net::SocketAddr,
    sync::{Arc, Mutex, MutexGuard},
    thread::{self, JoinHandle},
};

pub use records::Database;

use self::{charger::Charger, judge::Judge};
use crate::support::{eventually, site};

/// They share 32 A, so that an arrival needs a cut before its raise. The first takes at most 16 A,
/// so that the others can still charge when it is offline.
const CHARGERS_PER_SITE: usize = 3;

pub struct Fleet {
    board: Arc<Mutex<Board>>,
    threads: Vec<JoinHandle<()>>,
}

/// What the chargers and the test share.
#[derive(Default)]
pub struct Board {
    /// Starts and stops that were acknowledged, by site.
    pub acknowledged: Vec<usize>,
    /// Each session's tag and, once its stop is acknowledged, its energy in Wh.
    sessions: Vec<(String, Option<i64>)>,
    judge: Judge,
    /// The sites at which a charger is yet to go offline while its car draws.
    to_strand: BTreeSet<usize>,
    /// No more sessions begin, and each charger ends once it has nothing to tell.
    closing: bool,
    abandoned: bool,
}

impl Fleet {
    /// The `[[site]]` tables for a fleet.
    pub fn config(sites: usize) -> String {
        let table = |number| {
            let ids: Vec<_> = (0..CHARGERS_PER_SITE).map(|n| format!("CP{number}-{n}")).collect();
            let chargers: Vec<_> = ids.iter().map(|id| (id.as_str(), "")).collect();
            site(&format!("site{number}"), &chargers).replacen("max_amps = 32", "max_amps = 16", 1)
        };
        (0..sites).map(table).collect()
    }

    /// A site's chargers begin at different nodes, and try the next whenever they lose one.
    pub fn start(sites: usize, nodes: &[SocketAddr]) -> Self {
        let board = Board { acknowledged: vec![0; sites], ..Board::default() };
        let board = Arc::new(Mutex::new(board));
        let threads = (0..sites * CHARGERS_PER_SITE).map(|index| {
            let (site, number) = (index / CHARGERS_PER_SITE, index % CHARGERS_PER_SITE);
            let (charger, nodes) = (Charger::new(site, number, board.clone()), nodes.to_vec());
            thread::spawn(move || charger.run(nodes.into_iter().cycle().skip(number)))
        });
        Self { threads: threads.collect(), board }
    }

    pub fn board(&self) -> MutexGuard<'_, Board> {
        self.board.lock().unwrap()
    }

    /// Waits until every site has acknowledged `count` more starts and stops.
    #[track_caller]
    pub fn await_service(&self, count: usize) {
        let before = self.board().acknowledged.clone();
        eventually("every site to serve its chargers", || {
            let board = self.board();
            board
                .acknowledged
                .iter()
                .zip(&before)
                .all(|(now, then)| *now >= then + count)
                .then_some(())
        });
    }

    /// Waits until a charger of every site has taken a profile that lets it charge.
    #[track_caller]
    pub fn await_raises(&self) {
        let sites = self.board().acknowledged.len();
        self.board().judge.raised.clear();
        eventually("every site to raise a charger", || {
            (self.board().judge.raised.len() == sites).then_some(())
        });
    }

    /// Takes the first charger of each site offline until the finish, with a car that goes on drawing.
    /// Only its stored envelope then keeps the others from getting its share.
    #[track_caller]
    pub fn strand(&self) {
        let sites = self.board().acknowledged.len();
        self.board().to_strand = (0..sites).collect();
        eventually("chargers to go offline", || self.board().to_strand.is_empty().then_some(()));
    }

    /// Asserts that all that has been acknowledged so far is in the store.
    #[track_caller]
    pub fn assert_stored(&self, database: &Database) {
        let acknowledged = self.board().sessions.clone();
        let stored = database.sessions();
        for (tag, energy) in acknowledged {
            let record = stored.iter().find(|record| record.tag == tag);
            let record =
                record.unwrap_or_else(|| panic!("{tag} was acknowledged, and is not stored"));
            if let Some(energy) = energy {
                assert_eq!((record.ended, record.energy), (true, energy), "{tag}");
            }
        }
    }

    /// Ends every session. Asserts that no circuit was overloaded, and that each session is stored
    /// and billed just once, as metered. Gives their number.
    #[track_caller]
    pub fn finish(mut self, database: &Database) -> usize {
        self.board().closing = true;
        eventually("the chargers to finish", || {
            self.threads.iter().all(JoinHandle::is_finished).then_some(())
        });
        self.threads.drain(..).for_each(|thread| thread.join().unwrap());
        assert_eq!(self.board().judge.overloads, [""; 0]);
        self.assert_stored(database);
        let stored = database.sessions();
        assert_eq!(stored.len(), self.board().sessions.len(), "a session is doubled");
        for record in &stored {
            assert_eq!(record.billed, record.energy, "the ledger of {}", record.tag);
        }
        assert!(stored.iter().any(|record| record.energy > 0), "no car got any energy");
        stored.len()
    }
}

impl Drop for Fleet {
    fn drop(&mut self) {
        if let Ok(mut board) = self.board.lock() {
            board.abandoned = true;
        }
    }
}
