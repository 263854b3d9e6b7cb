//! The program behind `memento demo`: one call of a small serverless function, from the start of its
//! process to the end, which is what the paper measures.
//!
//! The call parses a JSON list of orders into a tree, sums them by customer, and answers in JSON.
//! The caller works out the same sums without the heap, and compares.

#![no_std]
#![no_main]

extern crate alloc;

mod heap;
mod json;

use alloc::collections::BTreeMap;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use alloc::{format, vec};

use guest_runtime::{entry, println};

use crate::json::Value;

const ORDERS: usize = 2000;
const CUSTOMERS: usize = 24;
const PRODUCTS: [&str; 6] = ["bolt", "hinge", "bracket", "washer", "threaded rod", "ball bearing"];

entry!(main);

fn main() {
    heap::choose();
    let (request, expected) = make_request(&mut Random(1));
    let response = handle(&request).and_then(|text| json::parse(&text)).expect("bad JSON");
    for (customer, &total) in expected.iter().enumerate() {
        let answer = response.field(&customer_name(customer)).and_then(Value::number);
        assert_eq!(answer.unwrap_or(0), total, "wrong total for customer {customer}");
    }
    let revenue: u64 = expected.iter().sum();
    println!("A request of {ORDERS} orders, worth {revenue}: all answers check out");
}

/// The function: what each customer owes.
fn handle(request: &str) -> Option<String> {
    let mut totals = BTreeMap::<String, u64>::new();
    for order in json::parse(request)?.items()? {
        let total = totals.entry(order.field("customer")?.text()?.into()).or_default();
        for line in order.field("lines")?.items()? {
            *total += line.field("count")?.number()? * line.field("price")?.number()?;
        }
    }
    let fields = totals.into_iter().map(|(name, total)| (name, Value::Number(total)));
    Some(Value::Object(fields.collect()).to_string())
}

/// A request, and the totals that its answer must have.
fn make_request(random: &mut Random) -> (String, [u64; CUSTOMERS]) {
    let mut totals = [0; CUSTOMERS];
    let mut orders = Vec::new();
    for _ in 0..ORDERS {
        let customer = random.below(CUSTOMERS);
        let mut lines = Vec::new();
        for _ in 0..=random.below(4) {
            let (count, price) = (1 + random.below(9) as u64, 1 + random.below(500) as u64);
            totals[customer] += count * price;
            lines.push(Value::Object(vec![
                ("product".into(), Value::Text(PRODUCTS[random.below(PRODUCTS.len())].into())),
                ("count".into(), Value::Number(count)),
                ("price".into(), Value::Number(price)),
            ]));
        }
        orders.push(Value::Object(vec![
            ("customer".into(), Value::Text(customer_name(customer))),
            ("lines".into(), Value::List(lines)),
        ]));
    }
    (Value::List(orders).to_string(), totals)
}

fn customer_name(number: usize) -> String {
    format!("customer-{number}")
}

/// A linear congruential generator, with Knuth's MMIX constants.
struct Random(u64);

impl Random {
    fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (self.0 >> 33) as usize % bound
    }
}
