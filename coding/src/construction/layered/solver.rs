//! Filling in the absent fragments' symbols, layer by layer.
//!
//! A layer's checks give any n − k of its symbols from the others. Those are the absent fragments'
//! own symbols there, and in a repair the newcomer's s. An absent fragment that a digit names also
//! brings symbols from other layers. Where the digit of such a layer names a present fragment, it
//! has been solved earlier. Otherwise the two layers are tied, and tied layers are solved together.

use std::collections::HashMap;

use super::layers::Layered;
use super::points;
use crate::FragmentIndex;
use crate::algebra::{Builder, Gate, Matrix, Symbol, Symbols};

/// One symbol of one fragment, numbered fragment × layers + layer.
type Cell = usize;

/// Some symbols of a layer's checks.
#[derive(Default)]
struct Terms {
    cells: Vec<Cell>,
    points: Vec<u8>,
}

/// A layer's checks, sorted by what is known when its turn comes.
#[derive(Default)]
struct Checks {
    known: Terms,
    /// Unknown, and found by a tied layer.
    borrowed: Terms,
    /// Found by this layer, and borrowed by a tied one.
    lent: Terms,
    /// Found by this layer alone.
    own: Terms,
}

impl Checks {
    /// What these terms contribute to each lent symbol.
    fn lent_from(&self, terms: &Terms) -> Matrix {
        Matrix::erasures(&self.lent.points, &self.own.points, &terms.points)
    }
}

pub(super) struct Solver {
    code: Layered,
    points: &'static [u8],
    cells: Vec<Option<Symbol>>,
    /// For each group, its absent members.
    absent: Vec<Vec<usize>>,
    /// In a repair, the newcomer's group and the digit that it fixes.
    newcomer: Option<(usize, usize)>,
    /// The inverse of each system of tied layers, by the points of its first layer's unknowns.
    inverses: HashMap<Vec<u8>, Gate>,
}

impl Solver {
    pub(super) fn new(
        code: Layered,
        present: &[FragmentIndex],
        newcomer: Option<FragmentIndex>,
    ) -> Self {
        let mut absent = vec![Vec::new(); code.groups];
        for fragment in FragmentIndex::all(code.n).filter(|index| !present.contains(index)) {
            let (group, member) = code.group_and_member(fragment.get());
            absent[group].push(member);
        }
        Self {
            code,
            points: points::of(code.members),
            cells: vec![None; code.n * code.layers],
            absent,
            newcomer: newcomer.map(|index| code.group_and_member(index.get())),
            inverses: HashMap::new(),
        }
    }

    /// Takes a present fragment's symbols of these layers.
    pub(super) fn give(
        &mut self,
        fragment: FragmentIndex,
        layers: impl Iterator<Item = usize>,
        symbols: &[Symbol],
    ) {
        for (layer, &symbol) in layers.zip(symbols) {
            self.cells[fragment.get() * self.code.layers + layer] = Some(symbol);
        }
    }

    pub(super) fn solve(
        mut self,
        builder: &mut Builder,
        targets: &[FragmentIndex],
    ) -> Vec<Symbols> {
        let layers = self.code.layers;
        let cells = |target: &FragmentIndex| target.get() * layers..(target.get() + 1) * layers;
        if targets
            .iter()
            .flat_map(cells)
            .any(|cell| self.cells[cell].is_none())
        {
            for tied in self.order() {
                self.solve_tied(builder, &tied);
            }
        }
        targets
            .iter()
            .map(|target| self.symbols(cells(target)))
            .collect()
    }

    /// The sets of tied layers, each after all that it depends on: every digit takes its present
    /// members one by one, and then its absent ones together.
    fn order(&self) -> Vec<Vec<usize>> {
        let mut order = vec![vec![0]];
        for (group, absent) in self.absent.iter().enumerate() {
            let present = (0..self.code.members).filter(|digit| !absent.contains(digit));
            let turns: Vec<Vec<usize>> = match self.newcomer {
                Some((fixed, digit)) if fixed == group => vec![vec![digit]],
                _ => present
                    .map(|digit| vec![digit])
                    .chain([absent.clone()])
                    .collect(),
            };
            let weight = self.code.weight(group);
            let extend = |digits: &[usize], tied: &[usize]| {
                let with = |digit| tied.iter().map(move |layer| layer + digit * weight);
                digits.iter().flat_map(with).collect()
            };
            order = (turns.iter().filter(|digits| !digits.is_empty()))
                .flat_map(|digits| order.iter().map(|tied| extend(digits, tied)))
                .collect();
        }
        order
    }

    fn checks(&self, layer: usize) -> Checks {
        let Layered {
            n,
            members,
            groups,
            layers,
            ..
        } = self.code;
        let mut checks = Checks::default();
        checks.known.cells.reserve(2 * n);
        checks.known.points.reserve(2 * n);
        for (group, absent) in self.absent.iter().enumerate() {
            let weight = self.code.weight(group);
            let digit = layer / weight % members;
            let repairs = self.newcomer.is_some_and(|(fixed, _)| fixed == group);
            let tied = !repairs && absent.contains(&digit);
            let own = (0..members).map(|member| (member, digit));
            let brought = (0..members).filter(|&j| j != digit).map(|j| (digit, j));
            for (member, j) in own.chain(brought) {
                let fragment = member * groups + group;
                if fragment >= n {
                    continue;
                }
                let cell = fragment * layers + layer - digit * weight + j * weight;
                let terms = match self.cells[cell] {
                    Some(_) => &mut checks.known,
                    None if tied && j != digit => &mut checks.borrowed,
                    None if tied && member != digit => &mut checks.lent,
                    None => &mut checks.own,
                };
                terms.cells.push(cell);
                terms
                    .points
                    .push(self.points[(group * members + member) * members + j]);
            }
        }
        checks
    }

    /// First the lent symbols, from what they would be if the borrowed ones were zero. Then the
    /// rest.
    fn solve_tied(&mut self, builder: &mut Builder, layers: &[usize]) {
        let checks: Vec<_> = layers.iter().map(|&layer| self.checks(layer)).collect();
        if checks.len() > 1 {
            let mut partial = Symbols::new();
            for layer in &checks {
                let known = self.symbols(layer.known.cells.iter().copied());
                partial.extend(builder.multiply(&layer.lent_from(&layer.known), &known));
            }
            let lent: Vec<_> = checks.iter().flat_map(|c| &c.lent.cells).copied().collect();
            let key = [&checks[0].lent.points[..], &checks[0].own.points].concat();
            let gate = self.inverses.entry(key);
            let gate = *gate.or_insert_with(|| builder.gate(&untie(&checks, &lent)));
            self.found(&lent, builder.apply(gate, &partial));
        }
        for Checks {
            known,
            borrowed,
            lent,
            own,
        } in &checks
        {
            let given = [&known.points[..], &borrowed.points].concat();
            let inputs = self.symbols(known.cells.iter().chain(&borrowed.cells).copied());
            let matrix = Matrix::erasures(&own.points, &lent.points, &given);
            self.found(&own.cells, builder.multiply(&matrix, &inputs));
        }
    }

    fn symbols(&self, cells: impl Iterator<Item = Cell>) -> Symbols {
        cells
            .map(|cell| self.cells[cell].expect("it was given or solved earlier"))
            .collect()
    }

    fn found(&mut self, cells: &[Cell], symbols: Symbols) {
        for (&cell, symbol) in cells.iter().zip(symbols) {
            self.cells[cell] = Some(symbol);
        }
    }
}

/// What takes the partial sums of tied layers to all their lent symbols.
fn untie(layers: &[Checks], all_lent: &[Cell]) -> Matrix {
    let size = all_lent.len();
    let mut system = Vec::with_capacity(size * size);
    for layer in layers {
        let matrix = layer.lent_from(&layer.borrowed);
        for (factors, &cell) in matrix.iter_rows().zip(&layer.lent.cells) {
            system.extend(all_lent.iter().map(|&other| {
                let at = layer.borrowed.cells.iter().position(|&it| it == other);
                at.map_or(u8::from(other == cell), |at| factors[at])
            }));
        }
    }
    let inverse = Matrix::new(size, system).inverse();
    inverse.expect("the points were chosen to make every such system invertible")
}
