package queue

import (
	"errors"

	"cmmail/esmtp"
	"cmmail/internal/account/policy"
	"cmmail/internal/mail/address"
)

var errDecisions = errors.New("its decisions do not fit its recipients")

// A storedEnvelope is an envelope as an entry has it.
type storedEnvelope struct {
	*Envelope
	packedDecisions
}

// packedDecisions has each different decision once, because most recipients of a mail share theirs.
type packedDecisions struct {
	// Distinct leaves the owner of an account empty where that is the recipient.
	Distinct []policy.Decision `json:"decisions,omitempty"`
	// Chosen has each recipient's index in Distinct, unless there is only one.
	Chosen []int `json:"decision_of,omitempty"`
}

func packDecisions(decisions []policy.Decision, recipients []esmtp.Recipient) packedDecisions {
	var packed packedDecisions
	indexOf := map[policy.Decision]int{}
	for i, decision := range decisions {
		if decision.Account.Received && decision.Account.Owner == address.Owner(recipients[i].Address) {
			decision.Account.Owner = ""
		}
		index, found := indexOf[decision]
		if !found {
			index = len(packed.Distinct)
			indexOf[decision] = index
			packed.Distinct = append(packed.Distinct, decision)
		}
		packed.Chosen = append(packed.Chosen, index)
	}
	if len(packed.Distinct) == 1 {
		packed.Chosen = nil
	}
	return packed
}

// unpack returns a decision for each recipient, or nil if the entry has none.
func (p packedDecisions) unpack(recipients []esmtp.Recipient) ([]policy.Decision, error) {
	if p.Distinct == nil {
		return nil, nil
	}
	chosen := p.Chosen
	if len(p.Distinct) == 1 {
		chosen = make([]int, len(recipients))
	}
	if len(chosen) != len(recipients) {
		return nil, errDecisions
	}

	decisions := make([]policy.Decision, len(recipients))
	for i, index := range chosen {
		if index < 0 || index >= len(p.Distinct) {
			return nil, errDecisions
		}
		decisions[i] = p.Distinct[index]
		if account := &decisions[i].Account; account.Received && account.Owner == "" {
			account.Owner = address.Owner(recipients[i].Address)
		}
	}
	return decisions, nil
}
