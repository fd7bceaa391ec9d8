// Package admin carries the operator's commands to the process that has the store open.
// Each command is an [Op]: call its Do method.
//
// Only one process can use a data_dir. While a server runs, an Op travels to it over a Unix socket
// in data_dir. Otherwise the caller's process opens the store. The same function does the work either way.
package admin

import (
	"context"
	"encoding/json"
	"io"

	"cmmail/internal/app/config"
	"cmmail/mta"
	"cmmail/storage"
)

// A System is what commands act on.
type System struct {
	Config *config.Config
	Store  *storage.Store
	MTA    *mta.MTA // nil if no server runs

	ctx   context.Context // ends when the server stops
	input io.Reader       // the data that was sent with the current command
}

// An Op is a command that takes an In, and yields any number of Out. Both travel as JSON.
type Op[In, Out any] struct {
	name string
	run  func(sys *System, in In, yield func(Out) error) error

	createsStore     bool
	allowsMovedStore bool
}

// A handler runs an Op for a client of the socket. It sends each reply but the last.
type handler func(sys *System, in json.RawMessage, replies *json.Encoder) error

// handlers has every Op by its name. It is filled while the package is initialised.
var handlers = map[string]handler{}

// define makes an Op, and registers it so that a server can run it.
func define[In, Out any](name string, run func(*System, In, func(Out) error) error) Op[In, Out] {
	op := Op[In, Out]{name: name, run: run}
	handlers[name] = op.handle
	return op
}

// creatingStore lets a command create the store, so that it works before a server has ever run.
func (op Op[In, Out]) creatingStore() Op[In, Out] {
	op.createsStore = true
	return op
}

// allowingMovedStore lets a command open a store that a migration has marked as moved.
func (op Op[In, Out]) allowingMovedStore() Op[In, Out] {
	op.allowsMovedStore = true
	return op
}
