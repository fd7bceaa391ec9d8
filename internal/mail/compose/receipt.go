package compose

import (
	"slices"
	"time"

	"cmmail/internal/mail/queue"
)

// linkTerms are what a receipt says of the links that went to one written address.
type linkTerms struct {
	files   []int     // those that went as links, in order
	expires time.Time // zero if there is no date to name
	// mayLastLonger says that expires is only the earliest end of the links behind an alias.
	mayLastLonger bool
}

func (t linkTerms) equal(other linkTerms) bool {
	endsAlike := t.expires.Equal(other.expires) && t.mayLastLonger == other.mayLastLonger
	return endsAlike && slices.Equal(t.files, other.files)
}

// termsOf returns one set of terms for all recipients behind a written address, since several would
// show how many there are.
func termsOf(env *queue.Envelope, members []int) linkTerms {
	terms := linkTerms{expires: env.DecisionFor(members[0]).Expires}
	for _, i := range members {
		terms.files = append(terms.files, env.LinkedFiles(i)...)
		expires := env.DecisionFor(i).Expires
		if expires.Equal(terms.expires) {
			continue
		}
		terms.mayLastLonger = true
		if terms.expires.IsZero() || (!expires.IsZero() && expires.Before(terms.expires)) {
			terms.expires = expires
		}
	}
	slices.Sort(terms.files)
	terms.files = slices.Compact(terms.files)
	if !terms.expires.After(env.Arrived) {
		terms.expires = time.Time{}
	}
	return terms
}

// A receiptSection is what a receipt says of the addresses that have the same terms.
type receiptSection struct {
	To               string
	Linked, Attached []queue.File
	Expires          time.Time
	MayLastLonger    bool
}

func receiptSections(env *queue.Envelope, linked []int) []receiptSection {
	writtenAs := func(i int) string { return WrittenAs(env.Recipients[i]) }
	var distinct []linkTerms
	addresses := map[int][]string{} // by the index of their terms
	for _, members := range groupByAddress(linked, writtenAs) {
		terms := termsOf(env, members)
		n := slices.IndexFunc(distinct, terms.equal)
		if n < 0 {
			n = len(distinct)
			distinct = append(distinct, terms)
		}
		addresses[n] = append(addresses[n], writtenAs(members[0]))
	}

	var sections []receiptSection
	for n, terms := range distinct {
		sections = append(sections, newReceiptSection(env, terms, addresses[n]))
	}
	return sections
}

func newReceiptSection(env *queue.Envelope, terms linkTerms, to []string) receiptSection {
	section := receiptSection{To: listAddresses(to), Expires: terms.expires, MayLastLonger: terms.mayLastLonger}
	isPresented := slices.Contains(terms.files, len(env.Files)-1)
	for i, file := range env.Files {
		switch {
		case slices.Contains(terms.files, i):
			section.Linked = append(section.Linked, file)
		case !file.Presents && (!env.Covered(i) || !isPresented):
			section.Attached = append(section.Attached, file)
		}
	}
	return section
}

// outboxOffers are what an owner can do in their outbox with every link of a receipt.
type outboxOffers struct {
	SeesPlays, SeesDownloads, Extends, StopsReceipts bool
}

func offersFor(env *queue.Envelope, linked []int) outboxOffers {
	offers := outboxOffers{Extends: true, StopsReceipts: true}
	hasStatistics := true
	for _, i := range linked {
		decision := env.DecisionFor(i)
		hasStatistics = hasStatistics && !decision.NoStatistics
		offers.Extends = offers.Extends && !decision.FixedExpiry
		offers.StopsReceipts = offers.StopsReceipts && !decision.FixedReceipt
		for _, file := range env.LinkedFiles(i) {
			if env.IsDownload(file) {
				offers.SeesDownloads = true
			} else {
				offers.SeesPlays = true
			}
		}
	}
	if !hasStatistics {
		offers.SeesPlays = false
		offers.SeesDownloads = false
	}
	return offers
}

// Receipt tells a sender about the links that some recipients of a message have got.
func Receipt(env *queue.Envelope, subject string, linked []int) (Notice, error) {
	return notice("receipt", map[string]any{
		"Subject":   subject,
		"FirstFile": env.Files[0].Name,
		"Sections":  receiptSections(env, linked),
		"Offers":    offersFor(env, linked),
	})
}
