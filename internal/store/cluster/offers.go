package cluster

import "reflect"

// An Offer is what a node's transcoder tells the transcoders of the other nodes.
type Offer struct {
	// Converts says that the node can transcode.
	Converts bool `json:"converts,omitempty"`
	// Wants has a list of numbers for each media id. Only the transcoder knows what they mean.
	Wants map[string][]int `json:"wants,omitempty"`
}

// SetOffer tells the other nodes, soon, what this one offers.
func (m *Member) SetOffer(offer Offer) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if reflect.DeepEqual(m.offer, offer) {
		return
	}
	m.offer = offer
	m.Wake()
}

// PeerOffers returns the offers of all other nodes together, as [Txn.ReadOffers] last found them.
func (m *Member) PeerOffers() Offer {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.heard
}

// AnyConverts reports whether this node or another can transcode.
func (m *Member) AnyConverts() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.offer.Converts || m.heard.Converts
}

// ReadOffers refreshes [Member.PeerOffers], unless the transaction has failed.
func (t *Txn) ReadOffers() {
	all := Offer{Wants: map[string][]int{}}
	for _, peer := range t.livePeers() {
		all.Converts = all.Converts || peer.Offer.Converts
		for media, wants := range peer.Offer.Wants {
			all.Wants[media] = append(all.Wants[media], wants...)
		}
	}
	if t.txn.Err != nil {
		return
	}

	t.member.mu.Lock()
	defer t.member.mu.Unlock()
	t.member.heard = all
}
