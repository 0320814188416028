//! Mechanisms: who gets how much power, when, and at what price.
