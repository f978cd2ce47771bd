//! Spreading a stream of work over the cores, with its order kept and only a little of it in memory.

use std::collections::VecDeque;
use std::sync::mpsc::{self, Receiver};

/// How many pieces are made before they are needed, so that a short pause stalls nobody.
const AHEAD: usize = 4;

/// Puts each piece that `produce` hands over through `map`, on all cores, and gives the results to
/// `take` in the same order.
///
/// `produce` and `take` take turns on the calling thread, so they may share a connection. Once
/// `take` has failed, further pieces are dropped.
pub fn map_in_order<I: Send, O: Send, E>(
    produce: impl FnOnce(&mut dyn FnMut(I)) -> Result<(), E>,
    map: impl Fn(I) -> O + Sync,
    mut take: impl FnMut(O) -> Result<(), E>,
) -> Result<(), E> {
    // Enough that the cores have work while the calling thread waits for its turn on one.
    let most_waiting = 2 * rayon::current_num_threads() + AHEAD;
    let map = &map;
    let mut take_from = |receiver| match wait_for(receiver) {
        Some(result) => take(result),
        // `map` has panicked, and the scope passes that on when it ends.
        None => Ok(()),
    };
    rayon::in_place_scope(|scope| {
        let mut waiting = VecDeque::new();
        let mut taken = Ok(());
        let produced = produce(&mut |piece| {
            if taken.is_err() {
                return;
            }
            let (sender, receiver) = mpsc::sync_channel(1);
            // Nobody waits for the result after a failure.
            scope.spawn(move |_| drop(sender.send(map(piece))));
            waiting.push_back(receiver);
            if waiting.len() > most_waiting
                && let Some(oldest) = waiting.pop_front()
            {
                taken = take_from(oldest);
            }
        });
        taken?;
        waiting.into_iter().try_for_each(take_from)?;
        produced
    })
}

fn wait_for<T>(receiver: Receiver<T>) -> Option<T> {
    // If this is one of rayon's own threads, there may be no other to do the work.
    while rayon::yield_local() == Some(rayon::Yield::Executed) {}
    receiver.recv().ok()
}

/// Does `work` on the cores, and meanwhile `here` on the calling thread, where it may use a
/// connection.
pub fn beside<W: Send, H>(work: impl FnOnce() -> W + Send, here: impl FnOnce() -> H) -> (W, H) {
    let mut of_work = None;
    let of_here = rayon::in_place_scope(|scope| {
        scope.spawn(|_| of_work = Some(work()));
        here()
    });
    (of_work.expect("the scope waits for it"), of_here)
}

/// Calls `produce` on a thread of its own until it gives `None`, while `consume` goes through the
/// pieces. If `consume` ends early, so does the thread.
pub fn read_ahead<P: Send, T>(
    mut produce: impl FnMut() -> Option<P> + Send,
    consume: impl FnOnce(mpsc::IntoIter<P>) -> T,
) -> T {
    std::thread::scope(|scope| {
        let (sender, receiver) = mpsc::sync_channel(AHEAD);
        scope.spawn(move || {
            while let Some(piece) = produce() {
                if sender.send(piece).is_err() {
                    return;
                }
            }
        });
        consume(receiver.into_iter())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The squares of the numbers below 1000, until `take` meets that of `last`.
    fn squares(last: u64, produced: Result<(), &str>) -> (Vec<u64>, Result<(), &str>) {
        let mut results = Vec::new();
        let result = map_in_order(
            |send| {
                (0..1000).for_each(send);
                produced
            },
            |number: u64| number * number,
            |square| {
                results.push(square);
                if square == last * last {
                    return Err("take");
                }
                Ok(())
            },
        );
        (results, result)
    }

    #[test]
    fn results_keep_their_order_and_end_at_the_first_failure() {
        let below = |end: u64| Vec::from_iter((0..end).map(|number| number * number));
        assert_eq!(squares(5000, Ok(())), (below(1000), Ok(())));
        assert_eq!(squares(5000, Err("read")), (below(1000), Err("read")));
        assert_eq!(squares(7, Err("read")), (below(8), Err("take")));
        assert_eq!(squares(998, Ok(())), (below(999), Err("take")));
    }

    #[test]
    fn the_only_thread_of_a_pool_does_not_wait_for_itself() {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build();
        let (results, _) = pool.unwrap().install(|| squares(5000, Ok(())));
        assert_eq!(results.len(), 1000);
    }

    #[test]
    fn reading_ahead_stops_soon_after_the_consumer() {
        let mut numbers = 0_usize..;
        let first = read_ahead(|| numbers.next(), |all| Vec::from_iter(all.take(3)));
        assert_eq!(first, [0, 1, 2]);
        assert!(numbers.start <= 3 + AHEAD + 1);
    }
}
