package admin

import (
	"fmt"
	"io"
	"strings"
	"time"

	"cmmail/internal/account/policy"
	"cmmail/storage"
)

// The commands on one sending.
var (
	// Show yields a sending.
	Show = defineChange("show", changeNothing)
	// Delete withdraws a sending, with all its links.
	Delete = defineChange("delete", deleteSending)
	// Reconvert has the renditions of a sending made again.
	Reconvert = defineChange("reconvert", reconvertSending)
	// Extend makes a sending expire later.
	Extend = defineChange("extend", extendSending)
	// Revoke withdraws the links of one recipient.
	Revoke = defineChange("revoke", revokeLinks)
	// NewLink yields the URL of a new link. With no recipient, the link is the owner's.
	NewLink = define("link", newLink)
	// Export yields the original of the sending with an ID.
	Export = define("export", exportOriginal)
)

// A Change names a sending, and has the arguments that some commands need.
type Change struct {
	ID        string
	Recipient string        // for Revoke and NewLink
	By        time.Duration // for Extend, if Until is zero
	Until     time.Time     // for Extend
}

// defineChange defines a command that changes a sending, and yields the sending as it is afterwards.
func defineChange(name string, apply func(*System, storage.Entry, Change) error) Op[Change, Sending] {
	return define(name, func(sys *System, change Change, yield func(Sending) error) error {
		before, err := sys.Store.Entry(change.ID)
		if err != nil {
			return err
		}
		if err := apply(sys, before, change); err != nil {
			return err
		}

		after, err := sys.Store.Entry(change.ID)
		if err != nil {
			// The change has removed the sending.
			deleted := describeSending(before)
			deleted.State = "deleted"
			return yield(deleted)
		}
		return yield(describeSending(after))
	})
}

func changeNothing(*System, storage.Entry, Change) error {
	return nil
}

func deleteSending(sys *System, entry storage.Entry, _ Change) error {
	return sys.Store.Delete(entry.ID)
}

func reconvertSending(sys *System, entry storage.Entry, _ Change) error {
	return sys.Store.Reconvert(entry.MediaID)
}

func extendSending(sys *System, entry storage.Entry, change Change) error {
	now := time.Now()
	if change.Until.IsZero() {
		return policy.Extend(sys.Config, sys.Store, entry.Sending, change.By, now)
	}
	if change.Until.Before(now) || change.Until.Before(entry.Expires) {
		return fmt.Errorf("that date is past, or before the expiry that recipients were promised: "+
			"to end %s early, delete it", entry.ID)
	}
	terms := policy.Capped(sys.Config, now, change.Until)
	return sys.Store.Extend(entry.ID, terms.Expires, terms.RemindAt)
}

func revokeLinks(sys *System, entry storage.Entry, change Change) error {
	found := false
	for _, link := range entry.Links {
		if !strings.EqualFold(link.Recipient, change.Recipient) {
			continue
		}
		found = true
		if err := sys.Store.Revoke(entry.ID, link.ID); err != nil {
			return err
		}
	}
	if !found {
		return fmt.Errorf("%s has no link for %q: cmstore show lists its recipients", entry.ID, change.Recipient)
	}
	return nil
}

func newLink(sys *System, change Change, yield func(string) error) error {
	token, err := sys.Store.NewLink(change.ID, change.Recipient)
	if err != nil {
		return err
	}
	return yield(sys.Config.PublicURL.Link(string(token)))
}

func exportOriginal(sys *System, id string, yield func(Step) error) error {
	entry, err := sys.Store.Entry(id)
	if err != nil {
		return err
	}
	original, err := sys.Store.OpenSending(id)
	if err != nil {
		return err
	}
	defer original.Close()

	_, err = io.Copy(&stepWriter{yield: yield, total: entry.Size}, original)
	return err
}
