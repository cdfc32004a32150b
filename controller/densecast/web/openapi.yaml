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
      summary: Counts and revenue, for the real policy and its shadows
      responses:
        "200": {description: Now, content: {application/json: {schema: {$ref: "#/components/schemas/Summary"}}}}
        4XX: &refused {$ref: "#/components/responses/Refused"}
  /topology:
    get:
      summary: Switches, hosts, and each direction of each link
      parameters:
        - {name: brief, in: query, description: "Leave out the hosts, and each link's sent_bps.", schema: &off {type: boolean, default: false}}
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
        - {name: brief, in: query, description: "Leave out tree, served and dead_revenue.", schema: *off}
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
  /requests:
    get:
      summary: Active requests, the newest first
      parameters:
        - *limit
        - *offset
        - *group
        - *source
        - *any_vlan
        - {name: host, in: query, schema: *address}
        - {name: status, in: query, schema: &status {enum: [admitted, waiting, refused, interrupted]}}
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
    delete:
      summary: End a request that was made with POST
      description: The host and group may also be given as a JSON body.
      security: *writing
      parameters: &member
        - {name: host, in: query, required: true, schema: *address}
        - {name: group, in: query, required: true, schema: *address}
        - *any_vlan
      responses:
        "204": {description: Ended}
        4XX: *refused
  /explain:
    get:
      summary: Why a host has, or lacks, a stream
      parameters: *member
      responses:
        "200": *explained
        4XX: *refused
  /decisions:
    get:
      summary: The decision log, oldest first
      description: With no `after`, the latest page. To follow the log, pass `next` as `after`.
      parameters:
        - *limit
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
                  decisions: {type: array, items: {$ref: "#/components/schemas/Decision"}}
        4XX: *refused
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
                  needs_restart: &texts {type: array, items: &text {type: string}}
        4XX: *refused
  /openapi.json:
    get:
      summary: This description
      responses:
        "200": {description: OpenAPI, content: {application/json: {schema: {type: object}}}}

components:
  securitySchemes:
    token: {type: http, scheme: bearer}
  responses:
    Refused:
      description: The cause
      content: {application/json: {schema: {type: object, properties: {error: *text}}}}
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
          inexact: {type: integer, description: Decisions whose search ran out of budget.}
          policy_errors: {type: integer, description: Decisions in which the policy raised or was rejected.}
        version: *text
        time: *number
        policy: *text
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
          description: Since this start; the real policy first, then the shadows.
          items: {type: object, properties: {time: *number, revenues: {type: array, items: *number}}}
        dropped: {type: object, description: Refusals by reason., additionalProperties: *count}
        store_failure: &text_or_null {type: [string, "null"]}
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
                  condition: {enum: [free, busy, overloaded, overbooked, closed]}
                  capacity_bps: *count
                  reserved_bps: *count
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
          items: {type: object, properties: {<<: *ends, since: *number}}
        host_ports:
          type: array
          description: Each direction of each host port that has a capacity.
          items:
            type: object
            properties: {<<: *traffic, switch: *text, port: *count, direction: {enum: [to_hosts, from_hosts]}}
        router_ports: *router_ports
        hosts:
          type: array
          items:
            type: object
            properties:
              address: {<<: *text_or_null, description: Its IPv4 address.}
              addresses: {type: array, items: *address}
              mac: *text
              vlan: *vlan
              switch: *text
              port: *count
    Channel:
      type: object
      properties:
        source: *address
        group: *address
        name: &name {<<: *text_or_null, description: "The channel's name, from channels.name."}
        vlan: *vlan
        switch: *text
        rate_bps: *count
        priority: &priority {type: integer}
        idle: &idle {type: boolean, description: "The source is silent, and reserves nothing."}
        policer_dropped_packets: *policed
        requests: *count
        admitted: *count
        stages: {type: integer, description: "η, the number of the real stage; 0 for a policy with none."}
        tree: &cables {type: array, items: {type: object, properties: *ends}}
        served: *texts
        dead_revenue: &by_switch {type: object, additionalProperties: *number}
    Request:
      type: object
      properties:
        host: *address
        switch: *text
        port: *count
        source: *address
        group: *address
        name: *name
        vlan: *vlan
        revenue: *number
        priority: *priority
        earned: *number
        status: *status
        arrived: *number
    Decision:
      type: object
      properties:
        id: *count
        time: *number
        host: *text_or_null
        switch: *text_or_null
        source: *address
        group: *address
        name: *name
        vlan: *vlan
        verdict: {enum: [admitted, waiting, refused, interrupted, left, moved]}
        cause: &cause {enum: [join, late, reoffer, repair, failure, overload, leave, shed, preempted, replan]}
        revenue: *number
        price: *price
        exact: *flag
        error: &error {<<: *text_or_null, description: The exception that the policy raised.}
        links: *cables
        text: *text
    Explanation:
      type: object
      properties:
        host: *address
        group: *address
        text: *texts
        requests:
          type: array
          description: One for each source.
          items:
            type: object
            properties:
              source: *address
              switch: *text
              vlan: *vlan
              status: *status
              cause: *cause
              revenue: *number
              priority: *priority
              error: *error
              source_idle: *idle
              policer_dropped_packets: *policed
              stages: {type: array, items: {type: object, properties: {accepted: *flag, price: *price}}}
              dead_revenue: *by_switch
              revenue_needed: *price
              path: *texts
              links:
                type: array
                items:
                  type: object
                  properties:
                    from: *text
                    to: *text
                    name: *text
                    state: *text
                    price: *price
                    capacity_bps: *count
                    reserved_bps: *count
                    other_bps: *count
                    stream_share: *number
                    other_traffic_in_the_way: *flag
