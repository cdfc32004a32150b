openapi: 3.1.0
info:
  title: densecast
  version: "1"
  description: >-
    Writes always need the bearer token. If one is set, reads need it too, unless they come straight
    to a loopback address and http.token_for_reads is off. Switches are given by name, times in
    seconds since 1970, and rates in bit/s. Addresses are IPv4 or IPv6: they are taken in any usual
    spelling, and given in the canonical one. VLAN 0 is the untagged segment.
servers: [{url: /api/v1}]
security: [{}, {token: []}]

paths:
  /summary:
    get:
      summary: The role, the alarms, the counts, and the revenue of the policy and its shadows
      responses:
        "200": {description: Now, content: {application/json: {schema: {$ref: "#/components/schemas/Summary"}}}}
        4XX: &refused {$ref: "#/components/responses/Refused"}
  /topology:
    get:
      summary: Switches, hosts, and each direction of each link
      parameters:
        - {name: brief, in: query, description: "Leave out the hosts, and each link's sent_bps. Its delay_ms may be 10 s old.", schema: &off {type: boolean, default: false}}
      responses:
        "200": {description: Now, content: {application/json: {schema: {$ref: "#/components/schemas/Topology"}}}}
        4XX: *refused
  /channels:
    get:
      summary: Channels with their trees, the largest audience first
      parameters:
        - &limit {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
        - &offset {name: offset, in: query, schema: &count {type: integer, minimum: 0}}
        - &group {name: group, in: query, schema: &address {type: string, anyOf: [{format: ipv4}, {format: ipv6}]}}
        - &source {name: source, in: query, schema: *address}
        - &any_vlan {name: vlan, in: query, description: "Default: every VLAN.", schema: &vlan {type: integer, minimum: 0, maximum: 4094}}
        - {name: brief, in: query, description: "Leave out tree, served, unserved and dead_revenue.", schema: *off}
      responses:
        "200":
          description: One page
          content:
            application/json:
              schema:
                type: object
                properties:
                  total: *count
                  channels: {type: array, items: {$ref: "#/components/schemas/Channel"}}
        4XX: *refused
  /members:
    get:
      summary: The hosts that have joined each group, whether or not a source is sending
      parameters:
        - *limit
        - *offset
        - *group
        - *source
        - *any_vlan
        - &host {name: host, in: query, schema: *address}
      responses:
        "200":
          description: One page
          content:
            application/json:
              schema:
                type: object
                properties:
                  total: *count
                  members: {type: array, items: {$ref: "#/components/schemas/Member"}}
        4XX: *refused
  /requests:
    get:
      summary: Active requests
      parameters:
        - *limit
        - *offset
        - *group
        - *source
        - *any_vlan
        - *host
        - {name: status, in: query, schema: &status {enum: [admitted, waiting, refused, interrupted]}}
        - {name: order, in: query, description: "The newest first; or the interrupted, waiting, refused and admitted in turn.", schema: {enum: [newest, worst], default: newest}}
      responses:
        "200":
          description: One page
          content:
            application/json:
              schema:
                type: object
                properties:
                  total: *count
                  requests: {type: array, items: {$ref: "#/components/schemas/Request"}}
        4XX: *refused
    post:
      summary: Join a host to a group, with a stated revenue
      description: >-
        It lasts until it is deleted, across restarts. A second one for the same host and group
        replaces the first; an admitted request keeps the revenue at which it was admitted.
      security: &writing [{token: []}]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [host, group, revenue]
              additionalProperties: false
              properties:
                host: *address
                group: *address
                revenue: {type: number, minimum: 0, maximum: 1.0e+15}
                source: {<<: *address, description: "Default: every source."}
                vlan: {<<: *vlan, description: "Default: the host's, or the port's untagged one."}
                switch: {type: [string, integer], description: "With port, for a host that is not yet known."}
                port: {anyOf: [{type: integer, minimum: 1}, {const: local}]}
      responses:
        "201": &explained {description: The verdict, content: {application/json: {schema: {$ref: "#/components/schemas/Explanation"}}}}
        4XX: *refused
        "503": &standby {$ref: "#/components/responses/Standby"}
    delete:
      summary: End a request that was made with POST
      description: The host and group may also be given as a JSON body.
      security: *writing
      parameters:
        - {name: host, in: query, required: true, schema: *address}
        - {name: group, in: query, required: true, schema: *address}
        - *any_vlan
      responses:
        "204": {description: Ended}
        4XX: *refused
        "503": *standby
  /explain:
    get:
      summary: Why a host has or lacks a stream, how a channel, a switch or a link fares, or what is wrong
      description: With no parameters, the alarms and the latest drops. Give only one of host and group, q, place, and alarm.
      parameters:
        - *host
        - {name: group, in: query, description: "A group, a channel's name, or a URL such as udp://@239.1.0.1:5000.", schema: &text {type: string}}
        - {name: q, in: query, description: "A host, a group, both, or a place, as typed.", schema: *text}
        - {name: place, in: query, description: "SWITCH or SWITCH:PORT.", schema: *text}
        - {name: alarm, in: query, description: "An alarm's kind. It needs subject.", schema: *text}
        - {name: subject, in: query, description: "That alarm's subject.", schema: *text}
        - {name: stages, in: query, description: "Tell each stage's verdict in the text too.", schema: *off}
        - *any_vlan
      responses:
        "200": *explained
        4XX: *refused
  /search:
    get:
      summary: The hosts, channels and switches whose address or name holds some text
      parameters:
        - {name: q, in: query, required: true, schema: *text}
        - *limit
      responses:
        "200":
          description: The first of each
          content:
            application/json:
              schema:
                type: object
                properties:
                  total: {<<: *count, description: All that match.}
                  switches: {type: array, items: *text}
                  matches: {type: array, description: "For each host, the address that holds the text.", items: {type: [string, "null"]}}
                  hosts: {type: array, items: {$ref: "#/components/schemas/Host"}}
                  channels:
                    type: array
                    items:
                      type: object
                      properties: &identity
                        source: *address
                        group: *address
                        vlan: *vlan
                        name: &name {type: [string, "null"], description: From channels.name.}
        4XX: *refused
  /decisions:
    get:
      summary: The decision log, oldest first
      description: >-
        With no `after`, the latest page. To follow the log, pass `next` as `after`, and to go back,
        `previous` as `before`. With a filter a page may be short or empty, so go on while there is `more`.
      parameters:
        - *limit
        - &since {name: since, in: query, description: "Seconds since 1970, an ISO 8601 time, or an age such as 2h.", schema: {type: [number, string]}}
        - &until {name: until, in: query, description: Only what came before this., schema: {type: [number, string]}}
        - *host
        - *group
        - {name: after, in: query, schema: *count}
        - {name: before, in: query, schema: *count}
      responses:
        "200":
          description: One page
          content:
            application/json:
              schema:
                type: object
                properties:
                  next: *count
                  previous: *count
                  more: {type: boolean}
                  decisions: {type: array, items: {$ref: "#/components/schemas/Decision"}}
        4XX: *refused
        "503": *refused
  /usage:
    get:
      summary: Each stay with what it earned, and the links whose lack of room lost revenue
      description: The whole log is read, which takes seconds if it is long. One request is answered at a time.
      parameters: [*since, *until, *host, *group]
      responses:
        "200": {description: The bill, content: {application/json: {schema: {$ref: "#/components/schemas/Usage"}}}}
        4XX: *refused
        "503": *refused
  /costs:
    put:
      summary: Set the cost of the cable at a port, both ways
      description: It is stored, and overrides the configuration until it is set to null.
      security: *writing
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [switch, port, cost]
              properties:
                switch: {type: [string, integer], description: A name or a datapath id.}
                port: {type: integer, minimum: 1}
                cost: {type: [number, "null"], minimum: 0}
            example: {switch: s1, port: 2, cost: 10}
      responses:
        "204": {description: Set}
        4XX: *refused
        "503": {$ref: "#/components/responses/Standby"}
  /drains:
    get:
      summary: The drained cables and switches, and whether each is empty yet
      responses:
        "200":
          description: Now
          content:
            application/json:
              schema: {type: object, properties: {drains: {type: array, items: {$ref: "#/components/schemas/Drain"}}}}
        4XX: *refused
    put:
      summary: Move everything off a switch, or off the cable at one of its ports
      description: It answers before the switches have confirmed. Poll GET until the part is empty.
      security: *writing
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [switch]
              properties:
                switch: {type: [string, integer], description: A name or a datapath id.}
                port: {type: integer, minimum: 1}
                dry_run: {<<: *off, description: Only say what would happen.}
                force: {<<: *off, description: Go on even if viewers are cut off.}
            example: {switch: s1, port: 2}
      responses:
        "200": {description: "What it did, or would do", content: &forecast {application/json: {schema: {$ref: "#/components/schemas/Forecast"}}}}
        "409": {description: "Viewers would be cut off, so nothing was changed", content: *forecast}
        4XX: *refused
        "503": *standby
    delete:
      summary: Undrain a switch or a cable
      security: *writing
      parameters:
        - {name: switch, in: query, required: true, schema: *text}
        - {name: port, in: query, schema: {type: integer, minimum: 1}}
      responses:
        "200": &said {description: Done, content: {application/json: {schema: {type: object, properties: {text: &lines {type: array, items: *text}}}}}}
        4XX: *refused
        "503": *standby
  /blocks:
    get:
      summary: The blocked hosts
      responses:
        "200":
          description: Now
          content:
            application/json:
              schema: {type: object, properties: {blocks: {type: array, items: {$ref: "#/components/schemas/Block"}}}}
        4XX: *refused
    put:
      summary: End a host's streams of one group, or of all, and keep it out
      security: *writing
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [host]
              properties: &host_and_group
                host: *address
                group: {<<: *text, description: "A group, a channel's name, or a URL."}
      responses:
        "200":
          description: The requests that it ended
          content:
            application/json:
              schema: {type: object, properties: {text: *lines, ended: &viewers {type: array, items: {$ref: "#/components/schemas/Viewer"}}}}
        4XX: *refused
        "503": *standby
    delete:
      summary: Let a blocked host into one group again, or into all
      security: *writing
      parameters:
        - {name: host, in: query, required: true, schema: *address}
        - {name: group, in: query, schema: *text}
      responses:
        "200": *said
        4XX: *refused
        "503": *standby
  /admissions:
    post:
      summary: Serve a waiting viewer whatever the price, displacing others if need be
      security: *writing
      requestBody:
        required: true
        content:
          application/json:
            schema: {type: object, required: [host, group], properties: *host_and_group}
      responses:
        "200":
          description: Who is served, and who made way
          content:
            application/json:
              schema: {type: object, properties: {text: *lines, admitted: *viewers, displaced: *viewers}}
        4XX: *refused
        "503": *standby
  /reload:
    post:
      summary: Read the configuration file again
      security: *writing
      responses:
        "200":
          description: Applied, but for the sections listed
          content:
            application/json:
              schema:
                type: object
                properties:
                  needs_restart: &texts {type: array, items: *text}
        4XX: *refused
  /openapi.json:
    get:
      summary: The description of this API
      responses:
        "200": {description: OpenAPI, content: {application/json: {schema: {type: object}}}}

components:
  securitySchemes:
    token: {type: http, scheme: bearer}
  responses:
    Refused:
      description: The cause
      content: {application/json: {schema: {type: object, properties: {error: *text}}}}
    Standby:
      description: This controller is a standby
      content:
        application/json:
          schema: {type: object, properties: {error: *text, leader: &text_or_null {type: [string, "null"]}}}
  schemas:
    Summary:
      type: object
      properties:
        <<: &totals
          requests: *count
          admitted: *count
          admitted_on_arrival: *count
          offered_revenue: &number {type: number}
          revenue: {type: number, description: Earned if every request ended now.}
          revenue_on_arrival: *number
          revenue_late: *number
          live_revenue: {type: number, description: The paper's live revenue.}
          cost: {type: number, description: "What trees have paid for links."}
          profit: {type: number, description: Revenue less cost.}
          density_achieved: {type: [number, "null"], description: Revenue over cost.}
          inexact: {type: integer, description: Decisions whose search ran out of budget.}
          policy_errors: {type: integer, description: Decisions in which the policy raised or was rejected.}
        version: *text
        time: *number
        role: {enum: [leader, standby]}
        leader: {<<: *text_or_null, description: "Who leads, if that is known."}
        alarms: {type: array, description: What is wrong now., items: {$ref: "#/components/schemas/Alarm"}}
        drains: {type: array, items: {$ref: "#/components/schemas/Drain"}}
        blocks: {type: array, items: {$ref: "#/components/schemas/Block"}}
        policy: *text
        pricing: *text
        accounts: {enum: [once, hourly]}
        per_hour:
          type: [object, "null"]
          description: Under hourly accounts, what an hour now brings and costs.
          properties: {offered_revenue: *number, revenue: *number, cost: *number, profit: *number}
        density: {type: [number, string]}
        switches: *count
        links: *count
        host_ports: {<<: *count, description: Host ports that have a capacity.}
        vlans: {type: array, description: "Configured, or with a channel.", items: *vlan}
        router_ports: &router_ports
          type: array
          items:
            type: object
            properties:
              switch: *text
              port: *count
              vlan: *vlan
              families: {type: array, items: {enum: [4, 6]}}
              routers: {type: array, description: The addresses heard there., items: *address}
              static: {type: boolean, description: Listed under routers.ports.}
        unprotected:
          type: array
          description: The ports of links on which no meter holds other traffic back.
          items: {type: object, properties: {switch: *text, ports: {type: array, items: *count}}}
        admitted_by_priority: {type: object, additionalProperties: *count}
        policer_dropped_packets: &policed {<<: *count, description: "Over a declared rate, since this start."}
        policer_dropped_bytes: *policed
        hosts: *count
        channels: *count
        settled: {type: boolean, description: The switches have confirmed all that is wanted.}
        active: {type: object, description: Requests by status., additionalProperties: *count}
        shadows:
          type: array
          items: {type: object, properties: {<<: *totals, policy: *text, running: &flag {type: boolean}}}
        revenue_history:
          type: array
          description: What each has earned since this start; the real policy first, then the shadows.
          items: {type: object, properties: {time: *number, revenues: {type: array, items: *number}}}
        dropped: {type: object, description: Refusals by reason., additionalProperties: *count}
        store_failure: *text_or_null
    Topology:
      type: object
      properties:
        switches:
          type: array
          items:
            type: object
            properties:
              name: *text
              id: *count
              online: *flag
              position: {type: [array, "null"], items: *number}
              ports:
                type: array
                items:
                  type: object
                  properties: {port: *count, name: *text, role: {enum: [down, listening, edge, trunk, blocked]}}
        links:
          type: array
          items:
            type: object
            properties:
              <<:
                - &ends {from: *text, from_port: *count, to: *text, to_port: *count}
                - cost: {type: number, description: Money for each Mbit/s that a tree takes onto it.}
                  delay_ms: {type: [number, "null"], description: One way. Null until it is measured.}
                - &traffic
                  condition: {enum: [free, busy, overloaded, overbooked, closed, drained]}
                  capacity_bps: *count
                  reserved_bps: *count
                  bypass_bps: &bypass {<<: *count, description: "Booked for protected streams, should another link fail."}
                  other_bps: {<<: *count, description: "Offered, so it includes what is dropped."}
                  dropped_bps: {<<: *count, description: Other traffic dropped to protect streams.}
                  sent_bps: *count
                  stream_share: *number
                  protected: {type: [boolean, "null"], description: Null unless a connected switch sends.}
                  utilisation: {type: number, description: Reserved and other traffic over capacity.}
                  price: &price {type: [number, "null"], description: Null where there is no room.}
        failed_links:
          type: array
          description: Each link that has stopped working, once for both directions.
          items: {type: object, properties: {<<: *ends, since: *number, drained: *flag}}
        host_ports:
          type: array
          description: Each direction of each host port that has a capacity.
          items:
            type: object
            properties: {<<: *traffic, switch: *text, port: *count, direction: {enum: [to_hosts, from_hosts]}}
        router_ports: *router_ports
        hosts: {type: array, items: {$ref: "#/components/schemas/Host"}}
    Host:
      type: object
      properties:
        address: {<<: *text_or_null, description: Its IPv4 address.}
        addresses: {type: array, items: *address}
        mac: *text
        vlan: *vlan
        switch: *text
        port: *count
    Alarm:
      type: object
      properties:
        kind: *text
        severity: {enum: [critical, warning]}
        subject: *text
        since: *number
        text: *text
        switches: {<<: *texts, description: The switches that it concerns.}
        channel: {type: [object, "null"], properties: {source: *address, group: *address, vlan: *vlan}}
    Channel:
      type: object
      properties:
        <<: *identity
        switch: *text
        rate_bps: *count
        priority: &priority {type: integer}
        protect: *flag
        idle: &idle {type: boolean, description: "The source is silent, and reserves nothing."}
        policer_dropped_packets: *policed
        requests: *count
        admitted: *count
        stages: {type: integer, description: "η, the number of the real stage; 0 for a policy with none."}
        tree: &cables {type: array, items: {type: object, properties: *ends}}
        served: *texts
        unserved: {<<: *texts, description: The switches with a request that is not admitted.}
        dead_revenue: &by_switch {type: object, additionalProperties: *number}
    Request:
      type: object
      properties:
        host: *address
        switch: *text
        port: *count
        <<: *identity
        revenue: *number
        priority: *priority
        earned: *number
        status: *status
        arrived: *number
    Member:
      type: object
      properties:
        host: *address
        switch: *text
        port: *count
        group: *address
        vlan: *vlan
        name: *name
        mode: {enum: [include, exclude], description: Whether it wants only the sources listed or all but them.}
        sources: {type: array, items: *address}
        origin: {enum: [report, api, configuration]}
        status: {enum: [admitted, waiting, refused, interrupted, null], description: Null if it has no request.}
    Viewer:
      type: object
      properties: {<<: *identity, host: *address, switch: *text}
    Block:
      type: object
      properties:
        host: *address
        groups: {type: [array, "null"], items: *address, description: Null if it is blocked from all.}
        since: *number
    Drain:
      type: object
      properties:
        <<: &part
          part: *text
          ends:
            type: array
            description: A cable's two ends, or a switch with no port.
            items: {type: object, properties: {switch: *text, port: {type: [integer, "null"]}}}
        since: *number
        crossing: &streams {type: array, items: {type: object, properties: *identity}}
        empty: {type: boolean, description: "No stream crosses it, and the switches have confirmed every move."}
    Forecast:
      type: object
      properties:
        <<: *part
        drained: {type: boolean, description: Whether it was done.}
        moved: *streams
        cut_off: *viewers
        unprotected: {<<: *streams, description: Protected channels that are left with no bypass of some link.}
        stranded: {<<: *lines, description: "Hosts that have no other way. They keep it until it is unplugged."}
        text: *lines
        error: *text
    Usage:
      type: object
      description: Seconds and money are those within the period. Links are ranked by lost revenue.
      properties:
        since: {type: [number, "null"]}
        until: *number
        kept_since: {type: [number, "null"], description: "Where the log starts, if limits.history has cut it."}
        complete: {type: boolean, description: False if the log lacks part of the period.}
        warnings: *lines
        <<: &amounts {served_seconds: *number, earned: *number, lost_revenue: *number}
        stays: {type: array, items: {$ref: "#/components/schemas/Stay"}}
        links:
          type: array
          items: {type: object, properties: {<<: *ends, stays: *count, waited_seconds: *number, lost_revenue: *number}}
    Stay:
      type: object
      properties:
        <<: [*identity, *amounts]
        host: *address
        switch: *text
        port: *count
        joined: *number
        left: {type: [number, "null"]}
        ended: {enum: [leave, reload, block, source, accounts, unknown, null]}
        status: *status
        revenue: *number
        accounts: {enum: [once, hourly]}
    Decision:
      type: object
      properties:
        id: *count
        time: *number
        host: *text_or_null
        switch: *text_or_null
        source: *text_or_null
        group: *text_or_null
        vlan: {type: [integer, "null"]}
        name: *name
        verdict: {enum: [admitted, waiting, refused, interrupted, left, removed, moved, denied, blocked, unblocked, drained, undrained]}
        cause: &cause {enum: [join, late, reoffer, repair, failure, overload, leave, shed, preempted, replan, bounds, drain, operator, reload, block, source]}
        revenue: *number
        price: *price
        exact: *flag
        error: &error {<<: *text_or_null, description: The exception that the policy raised.}
        links: *cables
        text: *text
    Explanation:
      type: object
      properties:
        host: *text_or_null
        group: *text_or_null
        switch: {<<: *text_or_null, description: "The switch that was asked about, or that the alarm concerns."}
        port: {type: [integer, "null"]}
        text: {<<: *texts, description: A line that starts with two spaces belongs to the one before.}
        channels: &carried
          type: array
          description: The 20 largest that cross the place, each with the viewers who get it that way.
          items: {type: object, properties: {<<: *identity, rate_bps: *count, idle: *idle, viewers: *count}}
        links:
          type: array
          description: Both directions at a port, or the 8 fullest at a switch.
          items:
            type: object
            properties:
              <<: *traffic
              name: *text
              channel_count: *count
              channels: *carried
              bypasses:
                type: array
                description: The bypasses that lead over it.
                items: {type: object, properties: {around: *text, rate_bps: *count, in_use: *flag}}
              waiting_count: *count
              waiting:
                type: array
                description: The first 8 requests for which it has no room.
                items: {type: object, properties: {<<: *identity, host: *address}}
        drops:
          type: array
          description: The remembered drops that bear on the question. Each has the time of its last repeat.
          items:
            type: object
            properties:
              time: *number
              reason: *text
              switch: *text_or_null
              port: {type: [integer, "null"]}
              host: *text_or_null
              group: *text_or_null
              vlan: {type: [integer, "null"]}
        requests:
          type: array
          description: One for each source.
          items:
            type: object
            properties:
              <<: *identity
              host: *address
              switch: *text
              rate_bps: *count
              obstacles: {<<: *texts, description: "What keeps the stream away, apart from prices."}
              status: *status
              cause: *cause
              revenue: *number
              priority: *priority
              error: *error
              source_idle: *idle
              policer_dropped_packets: *policed
              stages: {type: array, items: {type: object, properties: {accepted: *flag, price: *price, resurrected: {type: number}}}}
              dead_revenue: *by_switch
              revenue_needed_is_fresh: {type: boolean, description: "If not, it is what a user's policy last asked."}
              revenue_needed: *price
              unprotected: {type: [array, "null"], items: *text, description: "The links of its path that are not protected, each with the cause. Null without protect."}
              path: *texts
              drained: {<<: *texts, description: The drained parts that would be a way to it.}
              link_count: {<<: *count, description: The busy or full links in its way. The 8 dearest are under links.}
              links:
                type: array
                items:
                  type: object
                  properties:
                    from: *text
                    to: *text
                    name: *text
                    state: {enum: [closed, too small, full, overbooked, overloaded, busy]}
                    price: *price
                    capacity_bps: *count
                    reserved_bps: *count
                    bypass_bps: *bypass
                    other_bps: *count
                    stream_share: *number
                    other_traffic_in_the_way: *flag
