package admin

import (
	"errors"
	"log/slog"

	"cmmail/internal/network/safehttp"
	"cmmail/mta"
)

// queue returns the running MTA, or one that delivers nothing.
func (sys *System) queue() (*mta.MTA, error) {
	if sys.MTA != nil {
		return sys.MTA, nil
	}
	return mta.New(sys.Config, sys.Store, nil, safehttp.Client{}, slog.New(slog.DiscardHandler))
}

// defineOnQueue defines a command that takes a queue id.
func defineOnQueue[Out any](name string, run func(m *mta.MTA, id string, yield func(Out) error) error) Op[string, Out] {
	return define(name, func(sys *System, id string, yield func(Out) error) error {
		m, err := sys.queue()
		if err != nil {
			return err
		}
		return run(m, id, yield)
	})
}

// QueueList yields every queued message, oldest first.
var QueueList = defineOnQueue("queue list", func(m *mta.MTA, _ string, yield func(mta.Queued) error) error {
	return yieldAll(m.List(), yield)
})

// QueueShow yields one queued message.
var QueueShow = defineOnQueue("queue show", func(m *mta.MTA, id string, yield func(mta.Queued) error) error {
	q, err := m.Show(id)
	if err != nil {
		return err
	}
	return yield(q)
})

// QueueDelete removes a queued message.
var QueueDelete = defineOnQueue("queue delete", func(m *mta.MTA, id string, _ func(struct{}) error) error {
	return m.Delete(id)
})

// QueueRetry makes one message due, or all if the id is "", and yields how many were waiting.
var QueueRetry = define("queue retry", func(sys *System, id string, yield func(int) error) error {
	if sys.MTA == nil {
		return errors.New("the server is not running: it tries all queued mail when it starts")
	}
	count, err := sys.MTA.Retry(id)
	if err != nil {
		return err
	}
	return yield(count)
})
