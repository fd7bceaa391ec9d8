package admin

import (
	"errors"
	"log/slog"

	"cmmail/internal/network/safehttp"
	"cmmail/mta"
)

// The commands on the queue.
var (
	// QueueList yields every queued message, oldest first. It ignores its argument.
	QueueList = define("queue list", listQueue)
	// QueueShow yields the queued message with an ID.
	QueueShow = define("queue show", showQueued)
	// QueueDelete removes the queued message with an ID.
	QueueDelete = define("queue delete", deleteQueued)
	// QueueRetry makes one message due, or all if the ID is "", and yields how many were waiting.
	QueueRetry = define("queue retry", retryQueued)
)

// queue returns the running MTA. If no server runs, it returns an MTA that has the queue but delivers nothing.
func (sys *System) queue() (*mta.MTA, error) {
	if sys.MTA != nil {
		return sys.MTA, nil
	}
	return mta.New(sys.Config, sys.Store, nil, safehttp.Client{}, slog.New(slog.DiscardHandler))
}

func listQueue(sys *System, _ string, yield func(mta.Queued) error) error {
	queue, err := sys.queue()
	if err != nil {
		return err
	}
	for message, err := range queue.List() {
		if err != nil {
			return err
		}
		if err := yield(message); err != nil {
			return err
		}
	}
	return nil
}

func showQueued(sys *System, id string, yield func(mta.Queued) error) error {
	queue, err := sys.queue()
	if err != nil {
		return err
	}
	message, err := queue.Show(id)
	if err != nil {
		return err
	}
	return yield(message)
}

func deleteQueued(sys *System, id string, _ func(struct{}) error) error {
	queue, err := sys.queue()
	if err != nil {
		return err
	}
	return queue.Delete(id)
}

func retryQueued(sys *System, id string, yield func(int) error) error {
	if sys.MTA == nil {
		return errors.New("the server is not running: it tries all queued mail when it starts")
	}
	count, err := sys.MTA.Retry(id)
	if err != nil {
		return err
	}
	return yield(count)
}
