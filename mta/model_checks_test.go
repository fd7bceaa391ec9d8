package mta

import (
	"path"
	"slices"
	"strings"
	"time"

	"cmmail/crypto"
	"cmmail/internal/mail/address"
	"cmmail/internal/testenv"
)

// checkCopies checks what a recipient was sent, and returns how many copies were confirmed.
func (s *site) checkCopies(recipient string, copies, bounces []received, seen map[string]int) (confirmed int) {
	previous := ""
	for i, c := range copies {
		form := formOf(c)
		s.checkForm(c, form)
		s.checkHop(recipient, c, form)

		// A duplicate is recognised only if it matches. Links may follow bulk only as a last resort.
		isLastResort := form == "link" && (s.hasExpiredAt(c.at) || s.peers.refusals > 0)
		if previous != "" && form != previous && !isLastResort && !s.hasBrokenJournal {
			s.t.Errorf("%s got %s, and then %s", recipient, previous, form)
		}
		previous = form

		if !c.confirmed {
			seen["lost answer"]++
			continue
		}
		confirmed++
		seen[form]++
		// Without a journal, bulk or a bounce after a restart withdraws the links of an earlier copy.
		isLast := i == len(copies)-1 && !slices.ContainsFunc(bounces, func(b received) bool { return b.at.After(c.at) })
		if form == "link" && (isLast || !s.hasBrokenJournal) {
			s.checkLink(recipient, c)
		}
	}
	return confirmed
}

func (s *site) hasExpiredAt(moment time.Time) bool {
	return moment.Sub(s.began) >= s.cfg.Delivery.GiveUp.Std()
}

func formOf(c received) string {
	leaves, _ := testenv.Leaves([]byte(c.data))
	switch {
	case slices.ContainsFunc(leaves, func(leaf testenv.Leaf) bool { return leaf.Content == string(modelClip) }):
		return "bulk"
	case testenv.LinkPattern.MatchString(c.data):
		return "link"
	}
	return "plain"
}

func (s *site) checkForm(c received, form string) {
	allowed := map[string][]string{
		"":                     {"link", "bulk"},
		"CM-Delivery: bulk":    {"link", "bulk"},
		"CM-Delivery: link":    {"link"},
		"CM-Access: recipient": {"link"},
		"CM-Access: sealed":    nil, // Nobody has a key.
		noMedia:                {"plain"},
	}
	if !slices.Contains(allowed[s.field], form) {
		s.t.Errorf("%s got %s in spite of %q", c.to, form, s.field)
	}
	if s.field == "" && form == "bulk" && !s.peers.wasAware[c.host] {
		s.t.Errorf("%s got bulk, though %s has never said CMAWARE", c.to, c.host)
	}
}

// checkHop allows only bulk to pass by the relay, and only to an MX that has said CMAWARE.
func (s *site) checkHop(recipient string, c received, form string) {
	domain := address.Domain(recipient)
	mx := domain + ".:25"
	usual := s.cfg.NextHop(domain).Address
	if usual == "" {
		usual = mx
	}
	isNegotiated := form == "bulk" && c.host == mx && s.peers.wasAware[mx]
	if c.host != usual && !isNegotiated {
		s.t.Errorf("%s got %s by %s, not by %s", recipient, form, c.host, usual)
	}
}

func (s *site) checkLink(recipient string, c received) {
	leaves, err := testenv.Leaves([]byte(c.data))
	testenv.Check(s.t, err)
	link, err := s.store.Resolve(crypto.Token(path.Base(testenv.LinkPattern.FindString(leaves[0].Content))))
	if err != nil || link.Ended != "" || link.Recipient != recipient || len(c.to) != 1 {
		s.t.Errorf("%s has no working link of their own: %+v, %v", recipient, link, err)
	}
}

// checkBounce allows a bounce only for a 5xx, or when the time is up.
func (s *site) checkBounce(recipient string, bounce received) {
	_, status, _ := strings.Cut(bounce.data, "Final-Recipient: rfc822; "+recipient)
	status, _, _ = strings.Cut(status, "\r\n\r\n")
	if !strings.Contains(status, "Diagnostic-Code: smtp; 5") && !s.hasExpiredAt(bounce.at) {
		s.t.Errorf("%s was bounced early, with: %s", recipient, status)
	}
}
