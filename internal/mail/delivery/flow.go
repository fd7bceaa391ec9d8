package delivery

import (
	"strconv"

	"cmmail/internal/mail/address"
	"cmmail/internal/mail/queue"
)

// A class is a source of mail. The classes take turns, however many senders each has, so a stranger
// gains nothing against our users by making up senders or by causing bounces.
type class int

const (
	fromUsers class = iota
	fromStrangers
	ourBounces
	ourNotices
)

// A flow is the mail that waits in order of arrival. Different flows take turns.
type flow struct {
	class  class
	sender string
	// size is the number of digits in the count of recipients, so that a sender's ordinary mail does
	// not wait for their own mailing.
	size int
}

// flowOf returns the flow that a message belongs to.
func flowOf(env *queue.Envelope) flow {
	f := flow{size: len(strconv.Itoa(len(env.Recipients)))}
	switch {
	case env.SecondPass:
		f.class = fromUsers
		f.sender = address.Owner(env.From)
	case env.Filtered:
		// All of it has one client, the site's MTA.
		f.class = fromStrangers
		f.sender = address.Owner(env.From)
	case env.Client != nil:
		f.class = fromStrangers
		f.sender = networkOf(env)
	case env.Notice:
		// We are the sender of them all, so it is their recipients who take turns.
		f.class = ourNotices
		if env.From == "" {
			f.class = ourBounces
		}
		f.sender = address.Owner(env.Recipients[0].Address)
	case env.Owner != "":
		f.class = fromUsers
		f.sender = env.Owner
	default:
		f.class = fromStrangers
		f.sender = address.Domain(env.From)
	}
	return f
}

// networkOf names the client of incoming mail by what it cannot vary: its IPv4 address, or its
// IPv6 network.
func networkOf(env *queue.Envelope) string {
	const ipv6Network = 64
	ip := env.Client.Remote.Addr().Unmap()
	if !ip.Is6() {
		return ip.String()
	}
	network, _ := ip.Prefix(ipv6Network) // The length is valid for every IPv6 address.
	return network.String()
}

// A share is what the slots of a [limiter] are counted for: one flow of a user, or all of another
// class.
type share flow

func (f flow) share() share {
	if f.class == fromUsers {
		return share(f)
	}
	return share{class: f.class}
}

// path returns where the flow's work on a target is filed in [turns]. One of its keys is the share.
func (f flow) path(target any) []any {
	if f.class == fromUsers {
		return []any{f.class, f.sender, f.share(), target}
	}
	return []any{f.share(), f.sender, f.size, target}
}
