//! From a builder's products to a circuit's instructions.
//!
//! Results that nothing needs are dropped. The rest are written straight into the output blocks, or
//! into scratch symbols that are used again as soon as their last reader has run.

use super::builder::{Builder, Product};
use super::circuit::{Circuit, Instruction, Output, SCRATCH};
use super::kernel::Place;
use super::{Symbol, Symbols};

/// Marks the end of a list of copies, and a symbol that no product reads.
const NONE: u32 = u32::MAX;

struct Scheduler {
    circuit: Circuit,
    /// Each symbol's home, once it has one.
    homes: Vec<Option<Place>>,
    /// For each symbol, the last product that reads it.
    last_reader: Vec<u32>,
    /// For each symbol, the first of its copies that are still to be made.
    first_copy: Vec<u32>,
    /// From, to, and the next copy of the same symbol.
    copies: Vec<(Symbol, Place, u32)>,
    free: Vec<Place>,
}

impl Builder {
    /// Ends the circuit, with these blocks as its outputs.
    pub(crate) fn finish(self, blocks: Vec<Symbols>) -> Circuit {
        let slots = self.symbols as usize;
        let mut homes = vec![Some(Place::new(SCRATCH, 0))];
        for (input, &count) in self.inputs.iter().enumerate() {
            homes.extend((0..count).map(|position| Some(Place::new(1 + input, position))));
        }
        homes.resize(slots, None);
        let mut scheduler = Scheduler {
            circuit: Circuit {
                inputs: self.inputs,
                gates: self.gates.into_iter().map(|gate| gate.dense).collect(),
                scratch: 1,
                ..Circuit::default()
            },
            homes,
            last_reader: vec![NONE; slots],
            first_copy: vec![NONE; slots],
            copies: Vec::new(),
            free: Vec::new(),
        };
        scheduler.place_outputs(&blocks);
        scheduler.find_readers(&self.products);
        let zero = Symbol::ZERO.slot();
        scheduler.circuit.reads_zero =
            scheduler.last_reader[zero] != NONE || scheduler.first_copy[zero] != NONE;
        for (number, product) in (0..).zip(self.products) {
            scheduler.emit(number, &product);
        }
        for copy in 0..scheduler.copies.len() {
            let slot = scheduler.copies[copy].0.slot();
            while let Some([from, to]) = scheduler.take_copy(slot) {
                let instructions = &mut scheduler.circuit.instructions;
                instructions.push(Instruction::Copy { from, to });
            }
        }
        scheduler.circuit
    }
}

impl Scheduler {
    fn place_outputs(&mut self, blocks: &[Symbols]) {
        let mut buffer = 1 + self.circuit.inputs.len();
        for block in blocks {
            if let Some(view) = view(&self.circuit.inputs, block) {
                self.circuit.outputs.push(view);
                continue;
            }
            for (position, &symbol) in block.iter().enumerate() {
                let (slot, place) = (symbol.slot(), Place::new(buffer, position));
                if *self.homes[slot].get_or_insert(place) != place {
                    self.copies.push((symbol, place, self.first_copy[slot]));
                    self.first_copy[slot] = self.copies.len() as u32 - 1;
                }
            }
            self.circuit.outputs.push(Output::Written(block.len()));
            buffer += 1;
        }
    }

    fn find_readers(&mut self, products: &[Product]) {
        for (number, product) in products.iter().enumerate().rev() {
            if self.needed_rows(product).next().is_some() {
                for input in &product.inputs {
                    let reader = &mut self.last_reader[input.slot()];
                    if *reader == NONE {
                        *reader = number as u32;
                    }
                }
            }
        }
    }

    fn needed_rows(&self, product: &Product) -> impl Iterator<Item = usize> {
        (0..self.circuit.gates[product.gate].rows()).filter(|row| {
            let slot = product.first + row;
            self.homes[slot].is_some() || self.last_reader[slot] != NONE
        })
    }

    fn emit(&mut self, number: u32, product: &Product) {
        let rows: Vec<_> = self.needed_rows(product).collect();
        if rows.is_empty() {
            return;
        }
        let circuit = &mut self.circuit;
        let inputs = || product.inputs.iter().map(|input| input.slot());
        let homes = inputs().map(|slot| self.homes[slot].expect("it was computed earlier"));
        circuit.places.extend(homes);
        for &row in &rows {
            let home = self.homes[product.first + row].get_or_insert_with(|| {
                self.free.pop().unwrap_or_else(|| {
                    circuit.scratch += 1;
                    Place::new(SCRATCH, circuit.scratch - 1)
                })
            });
            circuit.places.push(*home);
            circuit.rows.push(row as u32);
        }
        circuit.widest = circuit.widest.max(product.inputs.len() + rows.len());
        let gate = &circuit.gates[product.gate];
        let balanced = rows.len() == gate.rows() && gate.is_balanced();
        // The product makes the copies of its symbols, while they are in the cache.
        let mut copies = 0;
        for slot in inputs().chain(rows.iter().map(|row| product.first + row)) {
            while let Some(copy) = self.take_copy(slot) {
                self.circuit.places.extend(copy);
                copies += 1;
            }
            if self.last_reader[slot] == number && slot != Symbol::ZERO.slot() {
                self.last_reader[slot] = NONE;
                let scratch = self.homes[slot].filter(|home| home.buffer() == SCRATCH);
                self.free.extend(scratch);
            }
        }
        self.circuit.instructions.push(Instruction::Product {
            gate: product.gate as u32,
            rows: rows.len() as u32,
            copies,
            balanced,
        });
    }

    /// The source and the target of a copy of this symbol that is still to be made.
    fn take_copy(&mut self, slot: usize) -> Option<[Place; 2]> {
        let &(_, to, next) = self.copies.get(self.first_copy[slot] as usize)?;
        self.first_copy[slot] = next;
        let from = self.homes[slot].expect("only a symbol with a home is copied");
        Some([from, to])
    }
}

/// The block as a part of one input, if it is one.
fn view(inputs: &[usize], block: &[Symbol]) -> Option<Output> {
    if !(block.windows(2)).all(|pair| pair[0].slot() + 1 == pair[1].slot()) {
        return None;
    }
    let mut start = block.first()?.slot().checked_sub(1)?;
    for (input, &count) in inputs.iter().enumerate() {
        if start < count {
            let symbols = start..start + block.len();
            return (symbols.end <= count).then_some(Output::View { input, symbols });
        }
        start -= count;
    }
    None
}
