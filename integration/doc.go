// Package integration tests the built programs from outside, with real peers on loopback.
// Each scenario file is named for the behaviour that it checks, and the harness_* files start the
// programs and their peers.
//
// Most tests call startSystem for a cmmta whose relay is a sink, which is an SMTP server that keeps
// what it receives. They send mail with system.send, and read what arrived with sink.wait.
// Tests that need ffmpeg call startMediaSystem. Under go test -short, nothing is built or run.
package integration
