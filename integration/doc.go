// Package integration tests the built programs from outside, with real peers on
// loopback. Each file is named for the promise that it keeps; the harness_* files
// start the programs and their peers.
package integration
