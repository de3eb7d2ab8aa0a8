//! Algorithm 4: the weak-set, which carries every fact.
//!
//! The paper resends all of `PROPOSED` in every round. Here it is split: what has been `WRITTEN` is
//! *stable* and rests in the store, and only the rest, the *active* facts, is sent.
//!
//! Say a fact is first stable somewhere in round j. It was in every message heard there, so whoever
//! ends j has it. In j + 1 every message holds it, as active or as just stable, so whoever ends
//! j + 1 has it stable. After that nobody needs to hear it again.

use serde::{Deserialize, Serialize};

use crate::{Fact, Store, facts::Facts};

/// The facts in flight at one replica. This is also its message.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct WeakSet {
    pub active: Facts,
    /// `WRITTEN` of the last round.
    pub just_stable: Facts,
}

impl WeakSet {
    /// `add`, without the wait: a call is done once the store covers its fact.
    pub fn add(&mut self, facts: impl IntoIterator<Item = Fact>) {
        self.active.extend(facts);
    }

    /// The facts that this replica's message would not hold, in either list.
    pub fn beyond<'a>(&'a self, facts: &'a Facts) -> impl Iterator<Item = Fact> + 'a {
        let (mut not_active, mut not_stable) = (self.active.lacks(), self.just_stable.lacks());
        facts.iter().filter(move |fact| not_active(fact) && not_stable(fact)).cloned()
    }

    /// `compute`, over this replica's own message and the `others` heard. Gives how many facts
    /// became stable.
    pub fn compute(&mut self, round: u64, others: &[&Self], store: &mut Store) -> usize {
        let mut written = self.active.clone();
        let (mut told, mut news) = (Facts::default(), Facts::default());
        for other in others {
            // WRITTEN := ⋂ m
            written.keep_common(&other.active);
            // PROPOSED := ⋃ m ∪ PROPOSED. Late messages add theirs when the next round opens.
            news.extend(self.beyond(&other.active));
            let mut not_stable = self.just_stable.lacks();
            told.extend(other.just_stable.iter().filter(|fact| not_stable(fact)).cloned());
        }

        // What a sender calls stable was so a round ago. It is now for all, and is not sent again.
        let stable = told.iter().filter(|fact| store.insert(round, fact)).count();
        for settled in [&told, &written] {
            self.active.retain(settled.lacks());
            news.retain(settled.lacks());
        }
        written.retain(|fact| store.insert(round, fact));
        let stable = stable + written.len();

        // Only a merge in `timed` mode can bring up a fact that has long been stable here. Its
        // sender must be told, since it would wait for ever to hear it back.
        let (old, news): (Vec<_>, Vec<_>) = news.into_iter().partition(|fact| store.covers(fact));
        written.extend(old);
        self.just_stable = written;
        self.active.extend(news);
        stable
    }
}
