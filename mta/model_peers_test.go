package mta

import (
	"context"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
	"math/rand/v2"
	"net"
	"net/textproto"
	"slices"
	"strings"
	"sync"
	"time"

	"cmmail/internal/mail/nexthop"
)

// answerTime is how long a simulated peer takes for each answer.
const answerTime = 100 * time.Millisecond

// peers are all the SMTP servers of the model test, and what they have received.
type peers struct {
	seed uint64

	mu         sync.Mutex
	generation int // counts the crashes; a connection of an earlier generation is dead
	visits     map[string]uint64
	wasAware   map[string]bool // by host
	refusals   int             // how often any peer has said 5xx
	received   []received
}

// received is a message that a peer has taken. It is confirmed if the MTA has read the 250.
type received struct {
	host      string
	at        time.Time
	from      string
	to        []string
	data      string
	confirmed bool
}

func newPeers(seed uint64) *peers {
	return &peers{seed: seed, visits: map[string]uint64{}, wasAware: map[string]bool{}}
}

func (p *peers) disconnect() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.generation++
}

func (p *peers) outcomeOf(recipient string) (copies, bounces []received) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, r := range p.received {
		if slices.Contains(r.to, recipient) {
			copies = append(copies, r)
		}
		if r.from == "" && r.confirmed && strings.Contains(r.data, "Final-Recipient: rfc822; "+recipient) {
			bounces = append(bounces, r)
		}
	}
	return copies, bounces
}

// random returns a generator for the nth connection to a host. With one each, a seed gives the same
// run again, except where two connections to one host begin at the same simulated moment.
func (p *peers) random(host string, n uint64) *rand.Rand {
	hash := fnv.New64()
	fmt.Fprint(hash, host, n)
	return rand.New(rand.NewPCG(p.seed, hash.Sum64()))
}

// network returns the network as one run of the MTA sees it. Each domain is its own mail server.
func (p *peers) network() nexthop.Network {
	p.mu.Lock()
	generation := p.generation
	p.mu.Unlock()
	return nexthop.Network{
		LookupMX:   func(context.Context, string) ([]*net.MX, error) { return nil, nil },
		LookupHost: func(_ context.Context, name string) ([]string, error) { return []string{name}, nil },
		Dial: func(_ context.Context, _, address string) (net.Conn, error) {
			return p.dial(address, generation)
		},
	}
}

func (p *peers) dial(host string, generation int) (net.Conn, error) {
	p.mu.Lock()
	p.visits[host]++
	visit := p.visits[host]
	p.mu.Unlock()

	s := &peerSession{peers: p, host: host, generation: generation, random: p.random(host, visit)}
	// The host that takes the bounces is reliable, since a lost bounce would hide what happened.
	if !strings.HasPrefix(host, "local.test") {
		character := p.random(host, 0)
		s.faultRate = []float64{0, 0, 0.1, 0.1, 0.3, 1}[character.IntN(6)]
		s.isPicky = character.IntN(3) > 0
		// A host mostly says the same, but it can change between connections.
		s.isAware = (character.IntN(3) > 0) != (s.random.IntN(8) == 0)
	}
	if s.fails() || strings.HasPrefix(host, "down.test") {
		return nil, errors.New("connection refused")
	}
	ours, theirs := net.Pipe()
	s.text = textproto.NewConn(theirs)
	go s.serve()
	return ours, nil
}

type peerSession struct {
	peers      *peers
	host       string
	generation int
	random     *rand.Rand
	text       *textproto.Conn
	faultRate  float64
	isAware    bool
	// A picky peer refuses single recipients, so that those of one transaction fare differently.
	isPicky bool
}

func (s *peerSession) fails() bool {
	return s.random.Float64() < s.faultRate
}

func (s *peerSession) isDead() bool {
	s.peers.mu.Lock()
	defer s.peers.mu.Unlock()
	return s.generation != s.peers.generation
}

// say reports whether the MTA has read the line. A pipe has no buffer, so a write tells.
func (s *peerSession) say(line string) bool {
	time.Sleep(answerTime)
	if s.isDead() {
		s.text.Close()
		return false
	}
	s.peers.mu.Lock()
	if strings.HasPrefix(line, "5") {
		s.peers.refusals++
	}
	if strings.HasSuffix(line, "CMAWARE") {
		s.peers.wasAware[s.host] = true
	}
	s.peers.mu.Unlock()
	return s.text.PrintfLine("%s", line) == nil
}

// misbehave gives a bad answer, or none.
func (s *peerSession) misbehave() {
	switch s.random.IntN(6) {
	case 0, 1:
		s.say("450 4.2.0 later")
	case 2:
		s.say("550 5.7.1 no")
	case 3:
		s.say("452 4.5.3 too many recipients")
	case 4:
		s.text.Close()
	case 5:
		io.Copy(io.Discard, s.text.R)
	}
}

// answer gives the usual answer, unless the peer misbehaves.
func (s *peerSession) answer(usual string) bool {
	if s.fails() {
		s.misbehave()
		return false
	}
	return s.say(usual)
}

func (s *peerSession) serve() {
	defer s.text.Close()
	s.answer("220 peer")
	var message received
	for {
		line, err := s.text.ReadLine()
		if err != nil {
			return
		}
		_, address, _ := strings.Cut(line, "<")
		address, _, _ = strings.Cut(address, ">")

		switch verb, _, _ := strings.Cut(line, " "); {
		case verb == "EHLO" && s.isAware:
			s.say("250-peer\r\n250 CMAWARE")
		case verb == "MAIL":
			message = received{host: s.host, from: address}
			s.answer("250 ok")
		case verb == "RCPT":
			if s.isPicky && s.random.IntN(3) == 0 {
				s.say([]string{"450 4.2.0 greylisted", "550 5.1.1 unknown"}[s.random.IntN(2)])
			} else if s.answer("250 ok") {
				message.to = append(message.to, address)
			}
		case verb == "DATA":
			if s.answer("354 go on") {
				s.receive(message)
			}
		default:
			s.say("250 ok")
		}
	}
}

func (s *peerSession) receive(message received) {
	data, err := s.text.ReadDotBytes()
	if err != nil || s.isDead() {
		return
	}
	if s.fails() {
		s.misbehave()
		return
	}
	message.at = time.Now()
	message.data = strings.ReplaceAll(string(data), "\n", "\r\n")
	if s.fails() {
		s.text.Close() // The message is taken, and the answer is lost.
	} else {
		message.confirmed = s.say("250 taken")
	}
	s.peers.mu.Lock()
	defer s.peers.mu.Unlock()
	s.peers.received = append(s.peers.received, message)
}
