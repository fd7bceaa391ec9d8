package admin

import (
	"fmt"
	"io"
	"strings"
	"time"

	"cmmail/internal/account/policy"
	"cmmail/internal/app/config"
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
	// Revoke withdraws the links of one recipient, or of all members of an alias.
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
	if entry.Media.IsDownload() {
		return fmt.Errorf("%s (%s) is neither audio nor video, so it is never converted", entry.ID, entry.Name)
	}
	return sys.Store.Reconvert(entry.MediaID)
}

func extendSending(sys *System, entry storage.Entry, change Change) error {
	now := time.Now()
	until := change.Until
	switch {
	case until.IsZero():
		until = now.Add(max(0, entry.Expires.Sub(now))).Add(change.By)
	case until.Before(now) || until.Before(entry.Expires):
		return fmt.Errorf("that date is past, or before the expiry that recipients were promised: "+
			"to end %s early, delete it", entry.ID)
	}

	terms := policy.Capped(sys.Config, now, until)
	if entry.FixedExpiry {
		// A rule's lifetime may be beyond the maximum already.
		terms = policy.Lasting(now, until.Sub(now))
	}
	return sys.Store.Extend(entry.ID, terms.Expires, terms.RemindAt)
}

func revokeLinks(sys *System, entry storage.Entry, change Change) error {
	var links []string
	for _, link := range entry.Links {
		isAlias := link.WrittenAs != "" && strings.EqualFold(link.WrittenAs, change.Recipient)
		if isAlias || strings.EqualFold(link.Recipient, change.Recipient) {
			links = append(links, link.ID)
		}
	}
	if len(links) == 0 {
		return fmt.Errorf("%s has no link for %q: cmstore show lists its recipients", entry.ID, change.Recipient)
	}
	return sys.Store.RevokeAll(entry.ID, links)
}

func newLink(sys *System, change Change, yield func(string) error) error {
	entry, err := sys.Store.Entry(change.ID)
	if err != nil {
		return err
	}
	if change.Recipient != "" {
		if err := checkRules(sys.Config.Current(), entry.Sending, change.Recipient); err != nil {
			return err
		}
	}
	token, err := sys.Store.NewLink(change.ID, change.Recipient)
	if err != nil {
		return err
	}
	return yield(sys.Config.PublicURL.Link(string(token)))
}

// checkRules refuses a new link that would protect its recipient less than a rule demands. A link
// has the privacy and the statistics of its sending.
func checkRules(cfg *config.Config, s storage.Sending, recipient string) error {
	mail := policy.Mail{From: s.Owner, Direction: config.Outbound, Arrived: time.Now()}
	if s.Received {
		mail.From = s.ReplyTo
		mail.Direction = config.Inbound
	}
	due := policy.Explain(cfg, mail, recipient)

	if rule := due.Causes[config.SetAccess].Rule; rule > 0 && policy.Strictest(due.Privacy, s.Privacy) != s.Privacy {
		return fmt.Errorf("rule %d gives %s only links with access %q, and those of %s are less private: "+
			"export the file, and mail it anew", rule, recipient, due.Privacy, s.ID)
	}
	if due.NoStatistics && !s.NoStatistics {
		return fmt.Errorf("rule %d forbids statistics for %s, and the use of %s is recorded: "+
			"export the file, and mail it anew", due.Rules[config.SetStatistics], recipient, s.ID)
	}
	return nil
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
