//! The table of results, in Markdown. A row is printed as soon as it is measured.

use crate::measure::{Figure, quantile};

pub struct Table {
    /// How often zonegen and its peer take turns at long work.
    pub rounds: usize,
}

impl Table {
    pub fn start(rounds: usize) -> Self {
        println!("| Work | zonegen | Against | Its figure | Ratio | Range |");
        println!("|---|--:|---|--:|--:|--:|");
        Self { rounds }
    }

    /// How often they take turns at work of a second or so, which varies more.
    pub fn short_rounds(&self) -> usize {
        3 * self.rounds
    }

    /// The results of each round.
    pub fn repeat<T>(&self, round: impl FnMut(usize) -> T) -> Vec<T> {
        (0..self.rounds).map(round).collect()
    }

    /// Each pair is zonegen's figure and the other's, from one round. The machine's speed drifts,
    /// so the ratio is taken within each round. Above 1, zonegen is ahead.
    pub fn row<F: Figure>(&self, work: &str, other: &str, pairs: impl IntoIterator<Item = (F, F)>) {
        let (ours, theirs): (Vec<F>, Vec<F>) = pairs.into_iter().unzip();
        let mut ratios = Vec::new();
        for (ours, theirs) in ours.iter().zip(&theirs) {
            ratios.push(Ratio(theirs.value() / ours.value()));
        }
        let range = range(&ratios);
        let ours = quantile(ours, 0.5);
        let theirs = quantile(theirs, 0.5);
        let ratio = quantile(ratios, 0.5);
        println!("| {work} | {ours} | {other} | {theirs} | {ratio} | {range} |");
    }

    pub fn alone<F: Figure>(&self, work: &str, figures: impl IntoIterator<Item = F>) {
        let figures: Vec<F> = figures.into_iter().collect();
        let range = range(&figures);
        println!("| {work} | {} | | | | {range} |", quantile(figures, 0.5));
    }
}

/// Empty for a single figure.
fn range<F: Figure>(figures: &[F]) -> String {
    if figures.len() == 1 {
        return String::new();
    }
    let at = |share| quantile(figures.iter().copied(), share);
    format!("{}–{}", at(0.0), at(1.0))
}

#[derive(Clone, Copy)]
struct Ratio(f64);

impl Figure for Ratio {
    fn value(self) -> f64 {
        self.0
    }
}

impl std::fmt::Display for Ratio {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.0 {
            ..10.0 => write!(f, "{:.2}", self.0),
            _ => write!(f, "{:.0}", self.0),
        }
    }
}
