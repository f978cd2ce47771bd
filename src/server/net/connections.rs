//! The open connections, and who gives way when there are too many.
//!
//! A full table does not turn a secondary away: it closes a stranger's connection, an idle one,
//! or a transfer of an address that has more than its share.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::{Notify, watch};

use crate::server::lock;

#[derive(Clone, Default)]
pub struct Connections {
    table: Arc<Mutex<ConnectionTable>>,
    one_ended: Arc<Notify>,
    /// Whether the server is stopping. It is set while the table is locked.
    draining: watch::Sender<bool>,
}

#[derive(Default)]
struct ConnectionTable {
    /// By number, and so oldest first.
    open: BTreeMap<u64, OpenConnection>,
    last_number: u64,
}

struct OpenConnection {
    address: IpAddr,
    /// Whether a secondary could be behind the address.
    known: bool,
    transferring: bool,
    /// If so, the end of a transfer may still be queued in the kernel.
    has_begun_transfer: bool,
    close: Arc<Notify>,
}

pub struct ConnectionCounts {
    pub open: usize,
    /// How many of the open ones are in a transfer.
    pub transferring: usize,
}

/// A place in the table, given up when dropped.
pub struct ConnectionSlot {
    connections: Connections,
    number: u64,
    close: Arc<Notify>,
}

impl Connections {
    /// `None` if there are `limit` connections and none gives way to this one.
    pub fn admit(&self, address: IpAddr, known: bool, limit: usize) -> Option<ConnectionSlot> {
        let mut table = lock(&self.table);
        if *self.draining.borrow() {
            return None;
        }
        if table.open.len() >= limit {
            let number = table.gives_way_to(address, known)?;
            let displaced = table.open.remove(&number)?;
            displaced.close.notify_one();
            if displaced.transferring {
                let client = displaced.address;
                tracing::warn!(%client, "max_connections is reached; a transfer was stopped to make room for \
                     {address}");
            }
        }
        table.last_number += 1;
        let number = table.last_number;
        let close = Arc::new(Notify::new());
        let entry = OpenConnection {
            address,
            known,
            transferring: false,
            has_begun_transfer: false,
            close: close.clone(),
        };
        table.open.insert(number, entry);
        Some(ConnectionSlot {
            connections: self.clone(),
            number,
            close,
        })
    }

    pub fn counts(&self) -> ConnectionCounts {
        let table = lock(&self.table);
        let transferring = table.open.values().filter(|entry| entry.transferring);
        ConnectionCounts {
            open: table.open.len(),
            transferring: transferring.count(),
        }
    }

    /// Closes now the connections that carried no transfer. The others have `timeout` to finish.
    pub async fn drain(&self, timeout: Duration) {
        self.close(|entry| !entry.has_begun_transfer);
        let running = self.counts().transferring;
        if running > 0 {
            tracing::info!("waiting for running transfers: {running}");
        }
        let all_ended = async {
            while self.counts().open > 0 {
                self.one_ended.notified().await;
            }
        };
        if tokio::time::timeout(timeout, all_ended).await.is_err() {
            let running = self.counts().transferring;
            tracing::warn!("shutdown_timeout has passed; transfers cut off: {running}");
            self.close(|_| true);
        }
    }

    fn close(&self, chosen: impl Fn(&OpenConnection) -> bool) {
        let table = lock(&self.table);
        self.draining.send_replace(true);
        for entry in table.open.values().filter(|entry| chosen(entry)) {
            entry.close.notify_one();
        }
    }
}

impl ConnectionTable {
    /// The number of the connection to close for a new one from `address`.
    fn gives_way_to(&self, address: IpAddr, known: bool) -> Option<u64> {
        let mut shares = HashMap::<IpAddr, usize>::new();
        for entry in self.open.values() {
            *shares.entry(entry.address).or_default() += 1;
        }
        let own = shares.get(&address).copied().unwrap_or(0);
        let yields = |entry: &OpenConnection| {
            if !entry.known {
                return true;
            }
            if !known {
                return false;
            }
            if entry.transferring {
                // A lead of two, or the two addresses would displace each other in turn.
                shares[&entry.address] > own + 1
            } else {
                shares[&entry.address] >= own
            }
        };
        let candidates = self.open.iter().filter(|(_, entry)| yields(entry));
        // Strangers first, then idle connections, then the largest share, then the oldest.
        let first = candidates.min_by_key(|&(number, entry)| {
            let share = Reverse(shares[&entry.address]);
            (entry.known, entry.transferring, share, number)
        });
        first.map(|(&number, _)| number)
    }
}

impl ConnectionSlot {
    /// Runs `work` until it ends or the connection has to give way.
    pub async fn hold(&self, work: impl Future) {
        tokio::select! {
            biased;
            () = self.close.notified() => {}
            _ = work => {}
        }
    }

    pub fn set_transferring(&self, transferring: bool) {
        let mut table = lock(&self.connections.table);
        if let Some(entry) = table.open.get_mut(&self.number) {
            entry.transferring = transferring;
            entry.has_begun_transfer |= transferring;
        }
    }

    /// Returns once the server is stopping, so that no further request should be read.
    pub async fn draining(&self) {
        let mut draining = self.connections.draining.subscribe();
        // This cannot fail, since the slot keeps the sender alive.
        let _ = draining.wait_for(|&draining| draining).await;
    }
}

impl Drop for ConnectionSlot {
    fn drop(&mut self) {
        lock(&self.connections.table).open.remove(&self.number);
        self.connections.one_ended.notify_one();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Connections from 192.0.2.`host` to a table of three; hosts from 100 up are strangers.
    fn admit(connections: &Connections, host: u8) -> Option<ConnectionSlot> {
        connections.admit([192, 0, 2, host].into(), host < 100, 3)
    }

    fn is_open(slot: &ConnectionSlot) -> bool {
        let table = lock(&slot.connections.table);
        table.open.contains_key(&slot.number)
    }

    #[test]
    fn strangers_give_way_first_and_never_displace_a_secondary() {
        let table = Connections::default();
        let slots = [1, 100, 101].map(|host| admit(&table, host).unwrap());
        let second = admit(&table, 2).unwrap();
        assert_eq!(slots.each_ref().map(is_open), [true, false, true]);
        let third = admit(&table, 3).unwrap();
        assert!(admit(&table, 100).is_none());
        assert!([&slots[0], &second, &third].into_iter().all(is_open));
    }

    #[test]
    fn an_idle_connection_gives_way_before_a_transfer() {
        let table = Connections::default();
        let slots = [1, 1, 1].map(|host| admit(&table, host).unwrap());
        slots[0].set_transferring(true);
        let _next = admit(&table, 1).unwrap();
        assert_eq!(slots.each_ref().map(is_open), [true, false, true]);
    }

    #[test]
    fn one_secondary_cannot_keep_the_others_out_with_transfers() {
        let table = Connections::default();
        let slots = [1, 1, 1].map(|host| admit(&table, host).unwrap());
        slots.iter().for_each(|slot| slot.set_transferring(true));
        assert!(admit(&table, 1).is_none());
        let other = admit(&table, 2).unwrap();
        assert!(admit(&table, 1).is_none());
        assert!(is_open(&other));
    }
}
