//! A branch predictor to start from: two-bit counters, chosen by the address and the last few outcomes.

use dunlin::{Component, Description, GuestAddr, Key, Keys, Predictor, PredictorSite};

const HISTORY: Key<u64> = Key::count("history", 0..=32, "The global history.").unit("branches").default("8");

pub struct MyPredictor {
    /// 2 and 3 predict taken.
    counters: Vec<u8>,
    history: u64,
    history_mask: u64,
    recoveries: u64,
}

/// What is kept of a branch from its prediction until it retires.
pub struct Memo {
    index: usize,
    history: u64,
}

impl Component for MyPredictor {
    type Site = PredictorSite;

    fn describe() -> Description<Self> {
        Description::new("example", "Two-bit counters, chosen by the address and the last few outcomes.")
            .key(&HISTORY)
            .counter("recoveries", "Directions that it got wrong.", |predictor: &Self| predictor.recoveries)
    }

    fn new(site: &PredictorSite, keys: &Keys<'_>) -> Self {
        Self { counters: vec![1; site.entries], history: 0, history_mask: (1 << keys.get(&HISTORY)) - 1, recoveries: 0 }
    }
}

// The trait also has `jump`, for the branches that are always taken.
impl Predictor for MyPredictor {
    type Memo = Memo;

    fn predict(&mut self, address: GuestAddr) -> (bool, Memo) {
        let index = (address.0 ^ (self.history & self.history_mask)) as usize % self.counters.len();
        let memo = Memo { index, history: self.history };
        let taken = self.counters[index] >= 2;
        // The next branch may be predicted before this one is resolved.
        self.history = self.history << 1 | u64::from(taken);
        (taken, memo)
    }

    fn recover(&mut self, memo: &Memo, taken: bool) {
        self.recoveries += 1;
        self.history = memo.history << 1 | u64::from(taken);
    }

    fn update(&mut self, memo: &Memo, taken: bool) {
        let counter = &mut self.counters[memo.index];
        *counter = if taken { (*counter + 1).min(3) } else { counter.saturating_sub(1) };
    }
}

#[cfg(test)]
mod tests {
    use super::MyPredictor;

    /// In the last 100 of 200 runs of a loop with five trips.
    fn mispredictions(history: &str) -> usize {
        let registry = dunlin::Registry::built_in().with_predictor::<MyPredictor>();
        let mut rig = dunlin::rig(registry, &[("branch.predictor", "example"), ("branch.example.history", history)]);
        let right: Vec<bool> = (1..=1000).map(|trip| rig.branch(0x40_1000, trip % 5 != 0)).collect();
        right[500..].iter().filter(|&&right| !right).count()
    }

    #[test]
    fn the_end_of_a_loop_is_foreseen_only_with_a_history_as_long_as_the_loop() {
        assert!(mispredictions("3") >= 100);
        assert_eq!(mispredictions("4"), 0);
    }
}
