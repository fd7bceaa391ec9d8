// Package postfix knows the Postfix that cmmail runs beside: which settings our services must not take from
// main.cf, what a site has configured, and how to put a message into its queue and take it out again.
//
// Quickstart prints the pins of this file, and doctor checks them.
package postfix

import (
	"fmt"
	"slices"

	"cmmail/internal/app/config"
)

// A Pin is a group of options that a service needs in master.cf, because main.cf may have other values.
type Pin struct {
	Options []string // each is "name=value"
	Risk    Risk
	Effect  string // what another value does
}

// A Risk says how bad another value is.
type Risk int

const (
	// Minor is for values that often work. If one stops all mail, doctor's probes fail.
	Minor Risk = iota
	// Fault is for values that stop, lose or misdirect mail. A site may still choose one for the service itself.
	Fault
	// Bypass is for values that take mail past cmmta. No other value is right.
	Bypass
)

// Submission is for an smtpd service that has cmmta as its content filter.
// Its restrictions and milters are not pins: a site limits its users and scans their mail there, so doctor must
// never advise emptying them.
var Submission = []Pin{
	{
		Options: []string{"smtpd_proxy_filter="},
		Risk:    Bypass,
		Effect:  "mail goes to that proxy in place of cmmta, with its media, even if it is to be sealed",
	},
	{
		Options: []string{"receive_override_options="},
		Risk:    Fault,
		Effect:  "what is left out here, such as expanding aliases, is not done after cmmta either",
	},
}

// toCmmta is for every smtp service that connects to cmmta.
var toCmmta = []Pin{
	{
		// An empty value would let a single address in inet_interfaces take its place.
		Options: []string{"smtp_bind_address=0.0.0.0"},
		Risk:    Fault,
		Effect:  "Postfix connects from that address, and our port takes mail only from its own networks",
	},
	{
		// A policy map turns smtp_tls_per_site off. To name that setting would draw a warning from newer versions.
		Options: []string{
			"smtp_tls_security_level=none", "smtp_tls_wrappermode=no", "smtp_tls_policy_maps=static:none",
			"smtp_sasl_auth_enable=no",
		},
		Effect: "mail is deferred if TLS or a login is demanded of our port",
	},
	{
		Options: []string{"smtp_reply_filter=", "smtp_delivery_status_filter=", "smtp_skip_5xx_greeting=yes"},
		Risk:    Fault,
		Effect:  "mail that cmmta cannot take for the moment can be bounced or dropped",
	},
	{
		Options: []string{
			"smtp_never_send_ehlo=no", "smtp_discard_ehlo_keywords=", "smtp_discard_ehlo_keyword_address_maps=",
		},
		Effect: "mail can lose its DSN requests, be converted to 7 bits, or bounce for lack of SMTPUTF8",
	},
	{
		Options: []string{"smtp_quote_rfc821_envelope=yes"},
		Effect:  "cmmta refuses addresses that need quotes",
	},
	{
		Options: []string{"smtp_data_xfer_timeout=180", "smtp_data_done_timeout=1200"},
		Effect:  "if Postfix gives up while cmmta stores a large mail, that mail can be sent twice",
	},
}

// noRewriting turns off what a site does to mail that leaves it.
var noRewriting = []string{
	"smtp_generic_maps=",
	"smtp_header_checks=", "smtp_mime_header_checks=", "smtp_nested_header_checks=", "smtp_body_checks=",
}

// Transport is for the smtp service that hands outgoing mail to the filter listener.
var Transport = slices.Concat([]Pin{
	{
		// This also overrides the older name, fallback_relay.
		Options: []string{"smtp_fallback_relay="},
		Risk:    Bypass,
		Effect:  "when cmmta is down or defers, mail goes to that relay with its media, even if it is to be sealed",
	},
	{
		Options: noRewriting,
		Risk:    Fault,
		Effect:  "mail is rewritten twice, and can lose its local sender or its CM-Access field before cmmta sees it",
	},
}, toCmmta)

// LocalTransport is for the smtp service that hands the mail of local mailboxes to the delivery listener.
var LocalTransport = slices.Concat([]Pin{
	{
		Options: []string{"smtp_fallback_relay="},
		Risk:    Bypass,
		Effect:  "when cmmta is down or defers, mail for your own mailboxes goes to that relay",
	},
	{
		Options: noRewriting,
		Risk:    Fault,
		Effect:  "incoming mail is rewritten as if it left the site, and Dovecot may not know the new recipient",
	},
	{
		Options: []string{"smtp_line_length_limit=0", "disable_mime_output_conversion=yes"},
		Effect:  "long lines are folded and 8-bit mail can be converted, which breaks the sender's DKIM signature",
	},
}, toCmmta)

// TransportLimits go into main.cf, because the queue manager reads them. Each name follows that of a transport.
var TransportLimits = []Pin{
	{
		Options: []string{fmt.Sprint("_destination_recipient_limit=", config.MaxRecipients)},
		Effect:  "Postfix sends us the media again for each group of that many recipients",
	},
	{
		Options: []string{"_destination_concurrency_limit=10", "_destination_rate_delay=0s", "_transport_rate_delay=0s"},
		Effect:  "a pace that is meant for each remote site holds for all mail to cmmta together",
	},
}

// fromCmmta is for every smtpd service that cmmta connects to.
var fromCmmta = []Pin{
	{
		Options: []string{"content_filter="},
		Risk:    Fault,
		Effect:  "mail can go round in a loop, or come back on a port that trusts and signs it",
	},
	{
		Options: []string{"smtpd_proxy_filter=", "smtpd_milter_maps="},
		Effect:  "mail meets filters that are meant for another port",
	},
	{
		Options: []string{"smtpd_tls_security_level=none", "smtpd_tls_wrappermode=no", "smtpd_sasl_auth_enable=no"},
		Effect:  "the port depends on TLS or on a login service, and cmmta needs neither",
	},
	{
		Options: []string{
			"smtpd_command_filter=", "smtpd_discard_ehlo_keywords=", "smtpd_discard_ehlo_keyword_address_maps=",
		},
		Effect: "mail can lose its DSN requests or bounce for lack of SMTPUTF8, and cmmta may not learn the size limit",
	},
	{
		Options: []string{
			"smtpd_client_event_limit_exceptions=static:all",
			fmt.Sprint("smtpd_recipient_limit=", config.MaxRecipients),
			fmt.Sprint("smtpd_hard_error_limit=", config.MaxRecipients),
			"smtpd_error_sleep_time=0",
		},
		Effect: "a limit for one client can hold up all mail from cmmta",
	},
}

// trusted is for the smtpd services that take outgoing mail from cmmta.
var trusted = []Pin{
	{
		Options: []string{"smtpd_upstream_proxy_protocol="},
		Risk:    Fault,
		Effect:  "the port waits for a PROXY header, which cmmta sends only with incoming mail",
	},
	{
		Options: []string{
			"mynetworks=127.0.0.0/8", "smtpd_relay_restrictions=permit_mynetworks,reject",
			"smtpd_client_restrictions=", "smtpd_helo_restrictions=", "smtpd_sender_restrictions=",
			"smtpd_recipient_restrictions=", "smtpd_data_restrictions=", "smtpd_end_of_data_restrictions=",
			"smtpd_reject_unlisted_sender=no",
		},
		Effect: "rules for strangers can refuse mail that was accepted already",
	},
}

// firstPass is for mail that has not been through Postfix yet.
var firstPass = []Pin{{
	Options: []string{"receive_override_options="},
	Risk:    Fault,
	Effect:  "what is left out here, such as expanding aliases, is left to a content filter that this port lacks",
}}

// Reinjection is for the smtpd service of delivery.relay.
var Reinjection = slices.Concat(fromCmmta, trusted, []Pin{{
	Options: []string{"receive_override_options=no_address_mappings,no_header_body_checks,no_unknown_recipient_checks"},
	Effect:  "aliases, always_bcc and the other address maps can apply twice",
}})

// Originals is for the smtpd service of delivery.original_relay. It differs only in its size limit, which is no pin.
var Originals = Reinjection

// Notices is for the smtpd service of delivery.notice_relay.
var Notices = slices.Concat(fromCmmta, trusted, firstPass)

// Incoming is for the smtpd service that is incoming.next_hop of an mx listener.
var Incoming = slices.Concat(fromCmmta, firstPass, []Pin{
	{
		Options: []string{"inet_protocols=all"},
		Risk:    Fault,
		Effect:  "Postfix hangs up on a PROXY header of another protocol, so senders who use that one get 451",
	},
	{
		Options: []string{"smtpd_delay_reject=yes"},
		Risk:    Fault,
		Effect:  "a client is refused before it names a recipient, which cmmta takes for an outage and answers with 451",
	},
	{
		Options: []string{
			"mynetworks=", "smtpd_relay_restrictions=reject_unauth_destination", "local_header_rewrite_clients=",
		},
		Effect: "mail from strangers can be trusted or rewritten",
	},
})

// All other settings of smtp(8), smtpd(8), cleanup(8) and qmgr(8) are inherited on purpose.
//
// These are the site's policy, and each mail meets them once:
//   - virtual_alias_maps, *canonical_maps, masquerade_*, always_bcc and *_bcc_maps;
//   - header_checks, mime_header_checks, nested_header_checks, body_checks and milter_header_checks, whose FILTER
//     action outranks content_filter, so doctor looks for it;
//   - on the submission port: TLS, SASL, the PROXY protocol, limits on clients, recipients and errors, and the
//     restrictions on senders, recipients and data, where doctor looks for FILTER too;
//   - on the incoming port: all restrictions but those on relaying, with their policy services and reply codes, and
//     the tables of recipients.
//
// smtpd_milters and milter_* hold on every port, because a scanner cannot be told from a signer. Before cmmta they
// see the whole mail, and after it they sign what leaves.
//
// These must be the same before cmmta and after it:
//   - smtputf8_*, strict_*, message_*_characters, message_drop_headers, header_size_limit, hopcount_limit, mime_*,
//     recipient_delimiter and enable_original_recipient;
//   - local_header_rewrite_clients and always_add_missing_headers, so that outgoing mail gets its Date and Message-ID;
//   - smtp_line_length_limit, so that long lines of outgoing mail are folded before they are signed, and not after;
//   - message_size_limit, except on the way to cmmta and on the ports for originals and notices.
//
// These are how the administrator holds mail back or watches it:
//   - soft_bounce, defer_transports, queue_minfree, the queue's lifetimes and back-off times, the limits on processes,
//     notify_classes, and all logging.
//
// These have no effect on our services:
//   - the other smtp_tls_*, smtpd_tls_*, tls_* and *_sasl_* settings, with DANE and the obsolete *_use_tls and
//     *_enforce_tls, once TLS and SASL are off;
//   - relayhost, transport_maps and sender_dependent_*, because a content filter outranks them, and
//     virtual_transport and mailbox_transport name their next hop;
//   - smtp_dns_*, smtp_host_lookup, smtp_mx_*, smtp_address_preference, smtp_bind_address6 and best_mx_transport,
//     because the filter is one IPv4 address, and its port is not 25;
//   - smtp_send_xforward_command, *_xclient_hosts, *_xforward_hosts and VERP, which cmmta neither offers nor uses;
//   - smtp_always_send_ehlo and smtp_pix_*, because cmmta says ESMTP;
//   - smtpd_helo_required, smtpd_forbid_*, smtpd_noop_commands and smtpd_junk_command_limit, which cmmta never trips;
//   - smtp_connection_*, and the time limits and deadlines that are not pinned, because either side answers those
//     commands at once, and connects again when a kept connection has closed.
