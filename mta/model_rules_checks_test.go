package mta

import (
	"io"
	"path"
	"slices"
	"strings"

	"github.com/ProtonMail/go-crypto/openpgp/armor"
	openpgp "github.com/ProtonMail/go-crypto/openpgp/v2"

	"cmmail/crypto"
	"cmmail/internal/media/bundle"
	"cmmail/internal/testenv"
	"cmmail/storage"
)

// These checks follow the manual, and use nothing of package policy.

func (r modelRule) keeps() bool {
	return r.attachments == "keep" || r.attachments == "observe"
}

func (m *ruledMail) hasMedia() bool {
	return slices.ContainsFunc(m.files, func(name string) bool { return strings.HasSuffix(name, ".wav") })
}

// privacyOf returns the privacy of a recipient's media.
func (m *ruledMail) privacyOf(rule modelRule) storage.Privacy {
	switch {
	case rule.hidden && rule.keeps():
		return storage.ForAnyone
	case m.isLinkSealed, m.field == "CM-Access: sealed", rule.access == "sealed":
		return storage.Sealed
	case m.field == "CM-Access: recipient", rule.access == "recipient":
		return storage.ForRecipient
	}
	return storage.ForAnyone
}

func (m *ruledMail) getsOriginal(rule modelRule) bool {
	isAskedFor := m.isLinkSealed || strings.HasPrefix(m.field, "CM-Access")
	return rule.keeps() && (m.privacyOf(rule) == storage.ForAnyone || (!m.hasMedia() && !isAskedFor))
}

// checkRefusal allows a refusal only for the sake of a recipient of whom the sender may know.
func (m *ruledMail) checkRefusal(err error) {
	isCause := func(rule modelRule) bool {
		if rule.hidden || m.getsOriginal(rule) {
			return false
		}
		isPrivate := m.privacyOf(rule) != storage.ForAnyone
		if strings.Contains(err.Error(), "5.7.1") {
			return isPrivate && (m.isSigned || m.isLinkSealed)
		}
		return m.hasQuota && (isPrivate || !rule.owns)
	}
	if m.isIncoming || !slices.ContainsFunc(m.rules, isCause) {
		m.t.Errorf("refused: %v", err)
	}
}

func (m *ruledMail) checkOutcome(rule modelRule, seen map[string]int) {
	copies, bounces := m.peers.outcomeOf(rule.to)
	outcomes := len(bounces)
	for _, c := range copies {
		if c.confirmed {
			outcomes++
		}
		m.checkCopy(rule, c, seen)
	}
	if outcomes != 1 {
		m.t.Errorf("%s has %d outcomes, of which %d are bounces", rule.to, outcomes, len(bounces))
	}
	for _, bounce := range bounces {
		if strings.HasSuffix(rule.to, "@sender.test") {
			m.t.Errorf("%s was bounced, though their server takes all mail", rule.to)
		}
		if rule.hidden && bounce.to[0] == postmaster {
			seen["hidden bounce"]++
		}
	}
	if rule.hidden {
		m.checkHidden(rule.to)
	}
}

func (m *ruledMail) checkHidden(hidden string) {
	toSender, _ := m.peers.outcomeOf(modelSender)
	for _, notice := range toSender {
		if strings.Contains(m.textOf(notice.data)+notice.data, hidden) {
			m.t.Errorf("the sender is told of %s:\n%s", hidden, notice.data)
		}
	}
	for entry, err := range m.store.List() {
		testenv.Check(m.t, err)
		isTheirs := func(link storage.LinkEntry) bool { return link.Recipient == hidden }
		if slices.ContainsFunc(entry.Links, isTheirs) && entry.Owner != hidden {
			m.t.Errorf("%s sees the link of %s", entry.Owner, hidden)
		}
	}
}

func (m *ruledMail) leavesOf(data string) []testenv.Leaf {
	leaves, err := testenv.Leaves([]byte(data))
	testenv.Check(m.t, err)
	return leaves
}

func (m *ruledMail) textOf(data string) string {
	var text strings.Builder
	for _, leaf := range m.leavesOf(data) {
		text.WriteString(leaf.Content + "\n")
	}
	return text.String()
}

// unseal returns what is inside sealed mail, and any other mail as it is.
func (m *ruledMail) unseal(data string) string {
	start := strings.Index(data, "-----BEGIN PGP MESSAGE")
	if start < 0 {
		return data
	}
	block, err := armor.Decode(strings.NewReader(data[start:]))
	testenv.Check(m.t, err)
	message, err := openpgp.ReadMessage(block.Body, openpgp.EntityList{m.key}, nil, nil)
	testenv.Check(m.t, err)
	plain, err := io.ReadAll(message.UnverifiedBody)
	testenv.Check(m.t, err)
	return string(plain)
}

func (m *ruledMail) checkCopy(rule modelRule, c received, seen map[string]int) {
	// Whether signed mail has media is not always known.
	if m.getsOriginal(rule) && (!m.isSigned || m.privacyOf(rule) == storage.ForAnyone) {
		seen["original"]++
		if !strings.HasSuffix(c.data, "\r\n"+m.text) {
			m.t.Errorf("%s did not get the original:\n%.1500s", rule.to, c.data)
		}
		return
	}

	privacy := m.privacyOf(rule)
	plain := m.unseal(c.data)
	if plain != c.data {
		seen["sealed"]++
	} else if privacy == storage.Sealed && (m.hasMedia() || m.isLinkSealed || m.field == "CM-Access: sealed") {
		m.t.Errorf("the mail of %s is not sealed", rule.to)
	}

	text := m.textOf(plain)
	linked, hasEndedLink := m.followLinks(rule, text, seen)
	for _, name := range m.files {
		content := string(modelFiles[name])
		switch {
		case strings.Contains(text, content):
			seen["attached"]++
			m.checkAttached(rule, name, c)
		case strings.Contains(linked, content):
			seen["link"]++
			m.checkLinked(rule, name)
		case !hasEndedLink || (c.confirmed && !m.wasWithdrawn):
			m.t.Errorf("%s lacks %s", rule.to, name)
		}
	}
	all := text + linked
	hasEarlierClip := strings.Contains(all, string(earlierClip)) || strings.Contains(all, m.earlierLink)
	if !hasEarlierClip && !hasEndedLink {
		m.t.Errorf("%s lacks the media of the link in the text", rule.to)
	}
}

// followLinks returns the content of a recipient's new links, and checks their terms.
func (m *ruledMail) followLinks(rule modelRule, text string, seen map[string]int) (content string, hasEnded bool) {
	account := storage.Account{Owner: modelSender}
	if rule.hidden || rule.owns || m.isIncoming {
		account = storage.Account{Owner: rule.to, Received: true}
	}
	for _, url := range testenv.LinkPattern.FindAllString(text, -1) {
		if url == m.earlierLink {
			continue
		}
		link, err := m.store.Resolve(crypto.Token(path.Base(url)))
		testenv.Check(m.t, err)
		if link.Ended != "" {
			hasEnded = true
			continue
		}
		if link.Recipient != rule.to || link.Sending.Account != account || link.Sending.Privacy != m.privacyOf(rule) {
			m.t.Errorf("%s has the link %+v", rule.to, link)
		}
		reader, err := m.store.Open(link)
		testenv.Check(m.t, err)
		data, err := io.ReadAll(reader)
		testenv.Check(m.t, err)
		reader.Close()
		if strings.HasSuffix(link.Sending.Name, ".eml") {
			content += m.textOf(string(data))
		}
		if link.Media.Type == bundle.Type {
			seen["presentation"]++
		}
		content += string(data)
	}
	return content, hasEnded
}

// isDueALink reports whether the rules make a link of a file, in mail that is not signed.
func (m *ruledMail) isDueALink(rule modelRule, name string) bool {
	size := len(modelFiles[name])
	if !m.isIncoming && rule.otherFiles > 0 && size >= rule.otherFiles {
		return true
	}
	return strings.HasSuffix(name, ".wav") && (size >= rule.minSize || m.privacyOf(rule) != storage.ForAnyone)
}

func (m *ruledMail) checkLinked(rule modelRule, name string) {
	if !m.isSigned && !m.hasSMIL && !m.isDueALink(rule, name) {
		m.t.Errorf("%s got a link to %s", rule.to, name)
	}
}

func (m *ruledMail) checkAttached(rule modelRule, name string, c received) {
	isPrivate := m.privacyOf(rule) != storage.ForAnyone
	isBulk := m.peers.wasAware[c.host] || (m.field == "CM-Delivery: bulk" && rule.attachments == "")
	switch {
	case m.isLinkSealed:
		// What was not taken out before the link was found is encrypted with the rest.
	case m.isSigned && (!isPrivate || rule.hidden || m.isIncoming):
	case m.hasQuota && (rule.hidden || m.isIncoming || (rule.owns && !isPrivate)):
	case isBulk && !isPrivate:
	case m.isSigned && !strings.HasSuffix(name, ".wav"):
	case m.isDueALink(rule, name):
		m.t.Errorf("%s got %s attached", rule.to, name)
	}
}

// checkReceipt wants one receipt if the sender's links went to anyone, and else none.
func (m *ruledMail) checkReceipt(seen map[string]int) {
	want := 0
	for _, rule := range m.rules {
		copies, _ := m.peers.outcomeOf(rule.to)
		for _, c := range copies {
			links := testenv.LinkPattern.FindAllString(m.textOf(m.unseal(c.data)), -1)
			hasNewLink := slices.ContainsFunc(links, func(url string) bool { return url != m.earlierLink })
			if c.confirmed && hasNewLink && !rule.hidden && !rule.owns && !m.isIncoming {
				want = 1
			}
		}
	}
	got := m.countReceipts()
	seen["receipt"] += got
	if got != want {
		m.t.Errorf("the sender got %d receipts, and not %d", got, want)
	}
}

func (s *site) countReceipts() int {
	notices, _ := s.peers.outcomeOf(modelSender)
	count := 0
	for _, notice := range notices {
		if notice.confirmed && strings.Contains(notice.data, "\r\nSubject: Links sent") {
			count++
		}
	}
	return count
}

func (m *ruledMail) checkData(repair bool) {
	faults, err := CheckData(m.mta, m.cfg, m.store, repair, nil)
	if len(faults) > 0 || err != nil {
		m.t.Errorf("the check finds %+v, %v", faults, err)
	}
}

// checkStore is for when the queue is empty.
func (m *ruledMail) checkStore() {
	m.checkData(false)
	if holders, err := m.store.Holders(); len(holders) > 0 || err != nil {
		m.t.Errorf("media is still held by %v (%v)", holders, err)
	}
}
