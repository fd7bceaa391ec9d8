package storage

import (
	"cmp"
	"errors"
	"slices"

	"cmmail/crypto"
)

var errHoldEnded = errors.New("the hold on the media ended while its links were being made")

// A commitStep is a part of a commit that must be in one transaction.
type commitStep struct {
	cost int // in links
	run  func(*txn)
}

// A newToken is a token that has no link yet.
type newToken struct {
	token crypto.Token
	hash  string
}

// newTokens returns tokens in the order of their hashes, which are the keys of their links. Links
// that are filed in that order fill one page of the catalog after another. In any other, bbolt moves
// half of a growing node for each, and every transaction writes pages all over the table.
func newTokens(count int) []newToken {
	tokens := make([]newToken, count)
	for i := range tokens {
		token := crypto.NewToken()
		tokens[i] = newToken{token: token, hash: token.ID()}
	}
	slices.SortFunc(tokens, func(a, b newToken) int { return cmp.Compare(a.hash, b.hash) })
	return tokens
}

// transactions cuts a commit into one transaction or more. It takes more only under a hold, because
// that is what [Store.Abort] finds the earlier ones by if a later one fails or the process dies.
func (c *commit) transactions() []func(*txn) {
	mayCut := c.Holder != "" && c.Also == nil
	groups := [][]commitStep{nil}
	cost := 0
	for _, step := range c.steps() {
		if mayCut && cost >= linksPerBatch {
			groups = append(groups, nil)
			cost = 0
		}
		last := len(groups) - 1
		groups[last] = append(groups[last], step)
		cost += step.cost
	}

	var all []func(*txn)
	for _, group := range groups {
		all = append(all, func(t *txn) {
			for _, step := range group {
				if t.Err == nil {
					step.run(t)
				}
			}
		})
	}
	return all
}

// steps returns the work of every share, in order. The steps of a share that is not granted do nothing.
func (c *commit) steps() []commitStep {
	recipients := 0
	for _, share := range c.Shares {
		recipients += len(share.Recipients)
	}
	tokens := newTokens(recipients * len(c.Files))

	var steps []commitStep
	add := func(cost int, run func(*txn)) {
		steps = append(steps, commitStep{cost: cost, run: run})
	}
	for i, share := range c.Shares {
		grant := &c.grants[i]
		add(sendingCost*len(c.Files), func(t *txn) { *grant = c.grant(t, i) })
		for file := range c.Files {
			if !share.has(file) {
				continue
			}
			own := tokens[:len(share.Recipients)]
			tokens = tokens[len(own):]
			add(len(own), func(t *txn) { c.addLinks(t, share, grant, file, own) })
		}
		for _, hold := range share.Keepers {
			add(sendingCost*len(c.Files), func(t *txn) {
				if grant.Tokens != nil {
					t.addMailboxHold(hold, grant.madeSendings())
				}
			})
		}
	}
	return steps
}

// addLinks gives each recipient of a share their link to one file.
func (c *commit) addLinks(t *txn, share Share, grant *Grant, file int, tokens []newToken) {
	if !grant.has(file) {
		return
	}
	// An earlier transaction may have made the sending, and its owner may have deleted it since.
	sending := sendingTable.Need(t, grant.Sendings[file])
	if sending.Holder != c.Holder {
		t.Fail(errHoldEnded)
	}
	if t.Err != nil {
		return
	}
	for i, recipient := range share.Recipients {
		link := linkRecord{Sending: sending.ID, Recipient: recipient, Ended: sending.Ended}
		if share.WrittenAs != nil {
			link.WrittenAs = share.WrittenAs[i]
		}
		t.fileLink(link, tokens[i], c.keys[sending.MediaID])
		grant.Tokens[i][file] = tokens[i].token
	}
}

// undo erases what the transactions of a failed commit have stored. If that fails too, the hold is
// left for [Store.Abort].
func (c *commit) undo() {
	var sendings []string
	for _, grant := range c.grants {
		sendings = append(sendings, grant.madeSendings()...)
	}
	for len(sendings) > 0 {
		var batch []string
		err := c.store.update(func(t *txn) {
			batch = t.firstBatch(sendings)
			for _, id := range batch {
				// The id of a sending that was rolled back may have gone to another holder's.
				if sending, found := sendingTable.Get(t, id); found && sending.Holder == c.Holder {
					t.eraseSending(t.dropHolder(sending))
				}
			}
		})
		if err != nil {
			return
		}
		sendings = sendings[len(batch):]
	}
}
