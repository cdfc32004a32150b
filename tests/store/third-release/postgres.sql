CREATE SCHEMA densecast;
CREATE FUNCTION densecast.changed() RETURNS trigger
    LANGUAGE plpgsql
    AS $$ BEGIN
        IF old.written < (SELECT coalesce(max(id), 0) FROM segments) THEN INSERT INTO superseded (kind, value, written, replaced) VALUES (old.kind, old.value, old.written, (SELECT coalesce(max(id), 0) FROM segments)); END IF;
        INSERT INTO changes (key) VALUES (coalesce(new.key, old.key));
        RETURN NULL;
    END $$;
CREATE TABLE densecast.changes (
    id bigint NOT NULL,
    key text NOT NULL
);
ALTER TABLE densecast.changes ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME densecast.changes_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE densecast.decisions (
    id bigint NOT NULL,
    decision text NOT NULL
);
CREATE TABLE densecast.events (
    id bigint NOT NULL,
    event text NOT NULL
);
CREATE TABLE densecast.format (
    version integer
);
CREATE SEQUENCE densecast.generation
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
CREATE TABLE densecast.segments (
    id bigint NOT NULL,
    first_event bigint NOT NULL,
    first_decision bigint NOT NULL,
    replayable bigint DEFAULT 0 NOT NULL
);
CREATE TABLE densecast.state (
    key text NOT NULL,
    kind text NOT NULL,
    value text NOT NULL,
    written bigint NOT NULL,
    rowid bigint NOT NULL
);
ALTER TABLE densecast.state ALTER COLUMN rowid ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME densecast.state_rowid_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE densecast.superseded (
    kind text NOT NULL,
    value text NOT NULL,
    written bigint NOT NULL,
    replaced bigint NOT NULL,
    rowid bigint NOT NULL
);
ALTER TABLE densecast.superseded ALTER COLUMN rowid ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME densecast.superseded_rowid_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
INSERT INTO densecast.changes OVERRIDING SYSTEM VALUE VALUES
	(1, ''),
	(2, 'secrets[]'),
	(3, 'ledger[]'),
	(4, 'switch1'),
	(5, 'switch2'),
	(6, 'switch3'),
	(7, 'switch4'),
	(8, 'link[1,2]'),
	(9, 'link[2,1]'),
	(10, 'link[3,1]'),
	(11, 'link[1,1]'),
	(12, 'link[4,2]'),
	(13, 'link[2,2]'),
	(14, 'link[3,2]'),
	(15, 'link[4,1]'),
	(16, 'channel["10.0.0.1","239.1.0.1",0]'),
	(17, 'source["10.0.0.1","239.1.0.1",0]'),
	(18, 'host["02:00:0a:00:00:01",0]'),
	(19, 'channel["10.0.0.3","239.1.0.2",0]'),
	(20, 'source["10.0.0.3","239.1.0.2",0]'),
	(21, 'host["02:00:0a:00:00:03",0]'),
	(22, 'channel["10.0.0.1","239.1.0.3",10]'),
	(23, 'source["10.0.0.1","239.1.0.3",10]'),
	(24, 'host["02:00:0a:00:00:01",10]'),
	(25, 'channel["2001:db8::a00:1","ff05::1234",0]'),
	(26, 'source["2001:db8::a00:1","ff05::1234",0]'),
	(27, 'request[["10.0.0.1","239.1.0.1",0],["10.0.0.4",[4,3]]]'),
	(28, 'host["02:00:0a:00:00:04",0]'),
	(29, 'member[["239.1.0.1",0],["10.0.0.4",[4,3]]]'),
	(30, 'request[["10.0.0.1","239.1.0.1",0],["10.0.0.2",[2,3]]]'),
	(31, 'member[["239.1.0.1",0],["10.0.0.2",[2,3]]]'),
	(32, 'host["02:00:0a:00:00:02",0]'),
	(33, 'request[["10.0.0.1","239.1.0.1",0],["10.0.0.3",[3,3]]]'),
	(34, 'member[["239.1.0.1",0],["10.0.0.3",[3,3]]]'),
	(35, 'request[["10.0.0.3","239.1.0.2",0],["10.0.0.7",[4,4]]]'),
	(36, 'member[["239.1.0.2",0],["10.0.0.7",[4,4]]]'),
	(37, 'host["02:00:0a:00:00:07",0]'),
	(38, 'request[["10.0.0.1","239.1.0.3",10],["10.0.0.6",[3,4]]]'),
	(39, 'member[["239.1.0.3",10],["10.0.0.6",[3,4]]]'),
	(40, 'host["02:00:0a:00:00:06",10]'),
	(41, 'request[["2001:db8::a00:1","ff05::1234",0],["fe80::aff:fe00:6",[3,4]]]'),
	(42, 'member[["ff05::1234",0],["fe80::aff:fe00:6",[3,4]]]'),
	(43, 'host["02:00:0a:00:00:06",0]'),
	(44, 'host["02:00:0a:00:00:05",0]'),
	(45, 'request[["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]]]'),
	(46, 'member[["239.1.0.1",0],["10.0.0.5",[2,4]]]'),
	(47, 'request[["10.0.0.3","239.1.0.2",0],["10.0.0.2",[2,3]]]'),
	(48, 'subscription[["239.1.0.2",0],["10.0.0.2",[2,3]]]'),
	(49, 'channel["10.0.0.4","239.1.0.9",0]'),
	(50, 'source["10.0.0.4","239.1.0.9",0]'),
	(51, 'bypass[1,1]'),
	(52, 'bypass[2,2]'),
	(53, 'settings[]');
INSERT INTO densecast.decisions VALUES
	(1, '[1002.0000000000005,["10.0.0.1","239.1.0.1",0],["10.0.0.4",[4,3]],"waiting","join",0.05,1.0,true,[],[[false,1.0]],[],null,null,null,false]'),
	(2, '[1006.0000000000014,["10.0.0.1","239.1.0.1",0],["10.0.0.2",[2,3]],"admitted","join",2.0,1.0,true,[[[1,1],[2,1]]],[[true,1.0]],[],null,null,null,false]'),
	(3, '[1006.0000000000014,["10.0.0.1","239.1.0.1",0],["10.0.0.3",[3,3]],"admitted","join",2.0,1.0,true,[[[2,2],[3,1]]],[[true,1.0]],[],null,null,null,false]'),
	(4, '[1006.0000000000014,["10.0.0.3","239.1.0.2",0],["10.0.0.7",[4,4]],"waiting","join",0.1,1.0,true,[],[[false,1.0]],[],null,null,null,false]'),
	(5, '[1006.0000000000014,["10.0.0.1","239.1.0.3",10],["10.0.0.6",[3,4]],"admitted","join",3.0,0.2,true,[[[1,1],[2,1]],[[2,2],[3,1]]],[[true,0.2]],[],null,null,null,false]'),
	(6, '[1006.0000000000014,["2001:db8::a00:1","ff05::1234",0],["fe80::aff:fe00:6",[3,4]],"admitted","join",3.0,0.2,true,[[[1,1],[2,1]],[[2,2],[3,1]]],[[true,0.2]],[],null,null,null,false]'),
	(7, '[1006.0000000000014,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],"admitted","join",1.0,0.0,true,[],[[true,0.0]],[],null,null,null,false]'),
	(8, '[1006.2000000000014,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],"left","leave",1.0,0.0,true,[],[],[],null,null,null,false]'),
	(9, '[1006.3000000000014,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],"admitted","join",1.0,0.0,true,[],[[true,0.0]],[],null,null,null,false]'),
	(10, '[1006.5000000000015,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],"left","leave",1.0,0.0,true,[],[],[],null,null,null,false]'),
	(11, '[1006.6000000000015,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],"admitted","join",1.0,0.0,true,[],[[true,0.0]],[],null,null,null,false]'),
	(12, '[1006.8000000000015,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],"left","leave",1.0,0.0,true,[],[],[],null,null,null,false]'),
	(13, '[1006.9000000000016,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],"admitted","join",1.0,0.0,true,[],[[true,0.0]],[],null,null,null,false]'),
	(14, '[1007.1000000000016,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],"left","leave",1.0,0.0,true,[],[],[],null,null,null,false]'),
	(15, '[1007.2000000000016,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],"admitted","join",1.0,0.0,true,[],[[true,0.0]],[],null,null,null,false]'),
	(16, '[1007.4000000000017,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],"left","leave",1.0,0.0,true,[],[],[],null,null,null,false]'),
	(17, '[1007.5000000000017,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],"admitted","join",1.0,0.0,true,[],[[true,0.0]],[],null,null,null,false]'),
	(18, '[1007.7000000000018,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],"left","leave",1.0,0.0,true,[],[],[],null,null,null,false]'),
	(19, '[1007.8000000000018,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],"admitted","join",1.0,0.0,true,[],[[true,0.0]],[],null,null,null,false]'),
	(20, '[1008.0000000000018,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],"left","leave",1.0,0.0,true,[],[],[],null,null,null,false]'),
	(21, '[1008.1000000000018,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],"admitted","join",1.0,0.0,true,[],[[true,0.0]],[],null,null,null,false]'),
	(22, '[1008.3000000000019,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],"left","leave",1.0,0.0,true,[],[],[],null,null,null,false]'),
	(23, '[1008.4000000000019,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],"admitted","join",1.0,0.0,true,[],[[true,0.0]],[],null,null,null,false]'),
	(24, '[1008.600000000002,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],"left","leave",1.0,0.0,true,[],[],[],null,null,null,false]'),
	(25, '[1008.700000000002,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],"admitted","join",1.0,0.0,true,[],[[true,0.0]],[],null,null,null,false]'),
	(26, '[1008.900000000002,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],"left","leave",1.0,0.0,true,[],[],[],null,null,null,false]'),
	(27, '[1009.000000000002,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],"admitted","join",1.0,0.0,true,[],[[true,0.0]],[],null,null,null,false]'),
	(28, '[1009.2000000000021,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],"left","leave",1.0,0.0,true,[],[],[],null,null,null,false]'),
	(29, '[1009.3000000000021,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],"admitted","join",1.0,0.0,true,[],[[true,0.0]],[],null,null,null,false]'),
	(30, '[1009.5000000000022,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],"left","leave",1.0,0.0,true,[],[],[],null,null,null,false]'),
	(31, '[1009.6000000000022,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],"admitted","join",1.0,0.0,true,[],[[true,0.0]],[],null,null,null,false]'),
	(32, '[1009.6000000000022,["10.0.0.3","239.1.0.2",0],["10.0.0.2",[2,3]],"admitted","join",5.0,1.0,true,[[[3,1],[2,2]]],[[true,1.0]],[],null,null,null,false]');
INSERT INTO densecast.events VALUES
	(1, 'LinkSet [1000.0,[1,1],[2,1],2700000,true,0.0]'),
	(2, 'LinkSet [1000.0,[1,2],[4,2],2700000,true,0.0]'),
	(3, 'LinkSet [1000.0,[2,1],[1,1],2700000,true,0.0]'),
	(4, 'LinkSet [1000.0,[2,2],[3,1],2700000,true,0.0]'),
	(5, 'LinkSet [1000.0,[3,1],[2,2],2700000,true,0.0]'),
	(6, 'LinkSet [1000.0,[3,2],[4,1],2700000,true,0.0]'),
	(7, 'LinkSet [1000.0,[4,1],[3,2],2700000,true,0.0]'),
	(8, 'LinkSet [1000.0,[4,2],[1,2],2700000,true,0.0]'),
	(9, 'Tick [1000.4000000000001]'),
	(10, 'ChannelSet [1002.0000000000005,["10.0.0.1","239.1.0.1",0],1,1000000,3,false]'),
	(11, 'ChannelSet [1002.0000000000005,["10.0.0.3","239.1.0.2",0],3,1000000,3,false]'),
	(12, 'ChannelSet [1002.0000000000005,["10.0.0.1","239.1.0.3",10],1,100000,3,false]'),
	(13, 'ChannelSet [1002.0000000000005,["2001:db8::a00:1","ff05::1234",0],1,100000,3,false]'),
	(14, 'Join [1002.0000000000005,["10.0.0.1","239.1.0.1",0],["10.0.0.4",[4,3]],0.05,0]'),
	(15, 'LinkSet [1005.0000000000011,[1,1],[2,1],2700000,true,0.0]'),
	(16, 'LinkSet [1005.0000000000011,[2,1],[1,1],2700000,true,0.0]'),
	(17, 'LinkSet [1005.0000000000011,[2,2],[3,1],2700000,true,0.0]'),
	(18, 'LinkSet [1005.0000000000011,[3,1],[2,2],2700000,true,0.0]'),
	(19, 'LinkSet [1005.0000000000011,[1,2],[4,2],2700000,true,0.0]'),
	(20, 'LinkSet [1005.0000000000011,[3,2],[4,1],2700000,true,0.0]'),
	(21, 'LinkSet [1005.0000000000011,[4,1],[3,2],2700000,true,0.0]'),
	(22, 'LinkSet [1005.0000000000011,[4,2],[1,2],2700000,true,0.0]'),
	(23, 'Tick [1005.4000000000012]'),
	(24, 'Join [1006.0000000000014,["10.0.0.1","239.1.0.1",0],["10.0.0.2",[2,3]],2.0,0]'),
	(25, 'Join [1006.0000000000014,["10.0.0.1","239.1.0.1",0],["10.0.0.3",[3,3]],2.0,0]'),
	(26, 'Join [1006.0000000000014,["10.0.0.3","239.1.0.2",0],["10.0.0.7",[4,4]],0.1,0]'),
	(27, 'Join [1006.0000000000014,["10.0.0.1","239.1.0.3",10],["10.0.0.6",[3,4]],3.0,2]'),
	(28, 'Join [1006.0000000000014,["2001:db8::a00:1","ff05::1234",0],["fe80::aff:fe00:6",[3,4]],3.0,0]'),
	(29, 'Join [1006.0000000000014,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],1.0,0]'),
	(30, 'Leave [1006.2000000000014,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]]]'),
	(31, 'Join [1006.3000000000014,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],1.0,0]'),
	(32, 'Tick [1006.4000000000015]'),
	(33, 'Leave [1006.5000000000015,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]]]'),
	(34, 'Join [1006.6000000000015,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],1.0,0]'),
	(35, 'Leave [1006.8000000000015,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]]]'),
	(36, 'Join [1006.9000000000016,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],1.0,0]'),
	(37, 'Leave [1007.1000000000016,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]]]'),
	(38, 'Join [1007.2000000000016,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],1.0,0]'),
	(39, 'Tick [1007.4000000000017]'),
	(40, 'Leave [1007.4000000000017,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]]]'),
	(41, 'Join [1007.5000000000017,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],1.0,0]'),
	(42, 'Leave [1007.7000000000018,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]]]'),
	(43, 'Join [1007.8000000000018,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],1.0,0]'),
	(44, 'Leave [1008.0000000000018,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]]]'),
	(45, 'Join [1008.1000000000018,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],1.0,0]'),
	(46, 'Leave [1008.3000000000019,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]]]'),
	(47, 'Tick [1008.4000000000019]'),
	(48, 'Join [1008.4000000000019,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],1.0,0]'),
	(49, 'Leave [1008.600000000002,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]]]'),
	(50, 'Join [1008.700000000002,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],1.0,0]'),
	(51, 'Leave [1008.900000000002,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]]]'),
	(52, 'Join [1009.000000000002,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],1.0,0]'),
	(53, 'Leave [1009.2000000000021,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]]]'),
	(54, 'Join [1009.3000000000021,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],1.0,0]'),
	(55, 'Tick [1009.4000000000021]'),
	(56, 'Leave [1009.5000000000022,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]]]'),
	(57, 'Join [1009.6000000000022,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],1.0,0]'),
	(58, 'Join [1009.6000000000022,["10.0.0.3","239.1.0.2",0],["10.0.0.2",[2,3]],5.0,0]'),
	(59, 'ChannelSet [1009.6000000000022,["10.0.0.4","239.1.0.9",0],4,1000000,3,false]'),
	(60, 'Tick [1010.4000000000024]'),
	(61, 'LinkSet [1012.6000000000026,[1,1],[2,1],2700000,true,0.0,1.0,0.0,["s1","s2"],true]'),
	(62, 'LinkSet [1012.6000000000026,[2,1],[1,1],2700000,true,0.0,1.0,0.0,["s2","s1"],true]'),
	(63, 'LinkSet [1012.6000000000026,[2,2],[3,1],2700000,true,0.0,1.0,0.0,["s2","s3"],true]'),
	(64, 'LinkSet [1012.6000000000026,[3,1],[2,2],2700000,true,0.0,1.0,0.0,["s3","s2"],true]'),
	(65, 'LinkSet [1012.6000000000026,[1,2],[4,2],2700000,true,0.0,1.0,0.0,["s1","s4"],true]'),
	(66, 'LinkSet [1012.6000000000026,[3,2],[4,1],2700000,true,0.0,1.0,0.0,["s3","s4"],true]'),
	(67, 'LinkSet [1012.6000000000026,[4,1],[3,2],2700000,true,0.0,1.0,0.0,["s4","s3"],true]'),
	(68, 'LinkSet [1012.6000000000026,[4,2],[1,2],2700000,true,0.0,1.0,0.0,["s4","s1"],true]'),
	(69, 'Tick [1013.0000000000027]'),
	(70, 'ChannelSet [1016.7000000000036,["10.0.0.4","239.1.0.9",0],4,1000000,3,true,null,null,false]'),
	(71, 'Tick [1017.0000000000036]');
INSERT INTO densecast.format VALUES
	(3);
INSERT INTO densecast.segments VALUES
	(1, 1, 1, 1),
	(2, 15, 2, 1),
	(3, 40, 16, 1),
	(4, 61, 33, 1);
INSERT INTO densecast.state OVERRIDING SYSTEM VALUE VALUES
	('secrets[]', 'secrets', '["43883e7be3142500ddcaf7580bcaff8a2899a684909d99e87d126c1e10975ef1",1690111554]', 0, 1),
	('ledger[]', 'ledger', '[["cascade",0.5,0.5,true,1,"hops",200000,20,null,null],1017.0000000000036,{"requests":20,"offered_revenue":28.15,"admitted":18,"admitted_on_arrival":18,"revenue_on_arrival":12.0,"revenue_late":0.0,"live_revenue":24.6,"inexact":0,"policy_errors":0,"cost":0.0},{"arrivals":20,"mean_revenue":1.4075000000000002,"mean_rate_bps":909999.9999999999,"departures_per_arrival":0.11135418723102167,"highest_pressure":0.0,"last_arrival":1009.6000000000022},false,4,false,3,false,{"trees":{"credit":0,"last":["2001:db8::a00:1","ff05::1234",0]},"waiting":{"credit":2000,"last":null}},[],false,0]', 4, 2),
	('switch1', 'switch', '[1,{"1":{"description":[1,"06:00:00:01:00:01","s1-eth1",true,10000000000,true],"role":"trunk","peer":[2,1],"linked":true,"floods":true,"was_live":true,"shares_with":null,"had_hosts":false,"last_peer":[2,1],"flooded":null,"echoes":true},"2":{"description":[2,"06:00:00:01:00:02","s1-eth2",true,10000000000,true],"role":"trunk","peer":[4,2],"linked":true,"floods":true,"was_live":true,"shares_with":null,"had_hosts":false,"last_peer":[4,2],"flooded":null,"echoes":true},"3":{"description":[3,"06:00:00:01:00:03","s1-eth3",true,10000000000,true],"role":"edge","peer":null,"linked":false,"floods":false,"was_live":true,"shares_with":null,"had_hosts":false,"last_peer":null,"flooded":null}}]', 4, 3),
	('switch2', 'switch', '[2,{"1":{"description":[1,"06:00:00:02:00:01","s2-eth1",true,10000000000,true],"role":"trunk","peer":[1,1],"linked":true,"floods":true,"was_live":true,"shares_with":null,"had_hosts":false,"last_peer":[1,1],"flooded":null,"echoes":true},"2":{"description":[2,"06:00:00:02:00:02","s2-eth2",true,10000000000,true],"role":"trunk","peer":[3,1],"linked":true,"floods":true,"was_live":true,"shares_with":null,"had_hosts":false,"last_peer":[3,1],"flooded":null,"echoes":true},"3":{"description":[3,"06:00:00:02:00:03","s2-eth3",true,10000000000,true],"role":"edge","peer":null,"linked":false,"floods":false,"was_live":true,"shares_with":null,"had_hosts":false,"last_peer":null,"flooded":null},"4":{"description":[4,"06:00:00:02:00:04","s2-eth4",true,10000000000,true],"role":"edge","peer":null,"linked":false,"floods":false,"was_live":true,"shares_with":null,"had_hosts":false,"last_peer":null,"flooded":null}}]', 4, 4),
	('switch3', 'switch', '[3,{"1":{"description":[1,"06:00:00:03:00:01","s3-eth1",true,10000000000,true],"role":"trunk","peer":[2,2],"linked":true,"floods":true,"was_live":true,"shares_with":null,"had_hosts":false,"last_peer":[2,2],"flooded":null,"echoes":true},"2":{"description":[2,"06:00:00:03:00:02","s3-eth2",true,10000000000,true],"role":"trunk","peer":[4,1],"linked":true,"floods":false,"was_live":true,"shares_with":null,"had_hosts":false,"last_peer":[4,1],"flooded":null,"echoes":true},"3":{"description":[3,"06:00:00:03:00:03","s3-eth3",true,10000000000,true],"role":"edge","peer":null,"linked":false,"floods":false,"was_live":true,"shares_with":null,"had_hosts":false,"last_peer":null,"flooded":null},"4":{"description":[4,"06:00:00:03:00:04","s3-eth4",true,10000000000,true],"role":"edge","peer":null,"linked":false,"floods":false,"was_live":true,"shares_with":null,"had_hosts":false,"last_peer":null,"flooded":null}}]', 4, 5),
	('switch4', 'switch', '[4,{"1":{"description":[1,"06:00:00:04:00:01","s4-eth1",true,10000000000,true],"role":"trunk","peer":[3,2],"linked":true,"floods":false,"was_live":true,"shares_with":null,"had_hosts":false,"last_peer":[3,2],"flooded":null,"echoes":true},"2":{"description":[2,"06:00:00:04:00:02","s4-eth2",true,10000000000,true],"role":"trunk","peer":[1,2],"linked":true,"floods":true,"was_live":true,"shares_with":null,"had_hosts":false,"last_peer":[1,2],"flooded":null,"echoes":true},"3":{"description":[3,"06:00:00:04:00:03","s4-eth3",true,10000000000,true],"role":"edge","peer":null,"linked":false,"floods":false,"was_live":true,"shares_with":null,"had_hosts":false,"last_peer":null,"flooded":null},"4":{"description":[4,"06:00:00:04:00:04","s4-eth4",true,10000000000,true],"role":"edge","peer":null,"linked":false,"floods":false,"was_live":true,"shares_with":null,"had_hosts":false,"last_peer":null,"flooded":null}}]', 4, 6),
	('link[1,2]', 'link', '[[1,2],[4,2],2700000,true,0,0,0.0,1.0,1.0,0.0,["s1","s4"],true]', 4, 7),
	('link[2,1]', 'link', '[[2,1],[1,1],2700000,true,0,0,0.0,1.0,1.0,0.0,["s2","s1"],true]', 4, 8),
	('link[3,1]', 'link', '[[3,1],[2,2],2700000,true,0,0,0.0,1.0,1.0,0.0,["s3","s2"],true]', 4, 9),
	('link[1,1]', 'link', '[[1,1],[2,1],2700000,true,0,0,0.0,1.0,1.0,0.0,["s1","s2"],true]', 4, 10),
	('link[4,2]', 'link', '[[4,2],[1,2],2700000,true,0,0,0.0,1.0,1.0,0.0,["s4","s1"],true]', 4, 11),
	('link[2,2]', 'link', '[[2,2],[3,1],2700000,true,0,0,0.0,1.0,1.0,0.0,["s2","s3"],true]', 4, 12),
	('link[3,2]', 'link', '[[3,2],[4,1],2700000,true,0,0,0.0,1.0,1.0,0.0,["s3","s4"],true]', 4, 13),
	('link[4,1]', 'link', '[[4,1],[3,2],2700000,true,0,0,0.0,1.0,1.0,0.0,["s4","s3"],true]', 4, 14),
	('channel["10.0.0.1","239.1.0.1",0]', 'channel', '[["10.0.0.1","239.1.0.1",0],1,1000000,[[[1,2,1.0,[1,1]],[2,3,1.0,[2,2]]]],[[4,2,3]],[],[[4,0.5]],4,null,3,false,0.0,[],null,null,null,null,false,[]]', 4, 15),
	('source["10.0.0.1","239.1.0.1",0]', 'source', '{"channel":["10.0.0.1","239.1.0.1",0],"number":1,"port":[1,3]}', 1, 16),
	('host["02:00:0a:00:00:01",0]', 'host', '{"mac":"02:00:0a:00:00:01","port":[1,3],"arrived":1002.0000000000005,"heard":1002.0000000000005,"address":"10.0.0.1","routed_from":[],"moved":false,"vlan":0,"addresses6":["2001:db8::a00:1"],"bounces":0}', 1, 17),
	('channel["10.0.0.3","239.1.0.2",0]', 'channel', '[["10.0.0.3","239.1.0.2",0],3,1000000,[[[3,2,1.0,[3,1]]]],[[2,4]],[],[[4,0.5]],4,null,3,false,0.0,[],null,null,null,null,false,[]]', 4, 18),
	('source["10.0.0.3","239.1.0.2",0]', 'source', '{"channel":["10.0.0.3","239.1.0.2",0],"number":2,"port":[3,3]}', 1, 19),
	('host["02:00:0a:00:00:03",0]', 'host', '{"mac":"02:00:0a:00:00:03","port":[3,3],"arrived":1002.0000000000005,"heard":1002.0000000000005,"address":"10.0.0.3","routed_from":[],"moved":false,"vlan":0,"addresses6":[],"bounces":0}', 1, 20),
	('channel["10.0.0.1","239.1.0.3",10]', 'channel', '[["10.0.0.1","239.1.0.3",10],1,100000,[[[1,2,0.1,[1,1]],[2,3,0.1,[2,2]]]],[[3]],[],[],0,null,3,false,0.0,[],null,null,null,null,true,[]]', 3, 21),
	('source["10.0.0.1","239.1.0.3",10]', 'source', '{"channel":["10.0.0.1","239.1.0.3",10],"number":3,"port":[1,3]}', 1, 22),
	('host["02:00:0a:00:00:01",10]', 'host', '{"mac":"02:00:0a:00:00:01","port":[1,3],"arrived":1002.0000000000005,"heard":1002.0000000000005,"address":"10.0.0.1","routed_from":[],"moved":false,"vlan":10,"addresses6":[],"bounces":0}', 1, 23),
	('channel["2001:db8::a00:1","ff05::1234",0]', 'channel', '[["2001:db8::a00:1","ff05::1234",0],1,100000,[[[1,2,0.1,[1,1]],[2,3,0.1,[2,2]]]],[[3]],[],[],0,null,3,false,0.0,[],null,null]', 2, 24),
	('source["2001:db8::a00:1","ff05::1234",0]', 'source', '{"channel":["2001:db8::a00:1","ff05::1234",0],"number":4,"port":[1,3]}', 1, 25),
	('request[["10.0.0.1","239.1.0.1",0],["10.0.0.4",[4,3]]]', 'request', '[{"channel":["10.0.0.1","239.1.0.1",0],"receiver":["10.0.0.4",[4,3]],"revenue":0.05,"arrived":1002.0000000000005,"status":"waiting","on_arrival":false,"served_since":null,"served_before":0.0,"withdrawn":false,"decision":[1005.4000000000012,["10.0.0.1","239.1.0.1",0],["10.0.0.4",[4,3]],"waiting","reoffer",0.05,1.0,true,[],[[false,1.0]],[],null,null,null,false],"priority":0,"retry_at":null,"node":4},[0.05]]', 2, 26),
	('host["02:00:0a:00:00:04",0]', 'host', '{"mac":"02:00:0a:00:00:04","port":[4,3],"arrived":1002.0000000000005,"heard":1002.0000000000005,"address":"10.0.0.4","routed_from":[],"moved":false,"vlan":0,"addresses6":[],"bounces":0}', 1, 27),
	('member[["239.1.0.1",0],["10.0.0.4",[4,3]]]', 'member', '[["10.0.0.4",[4,3]],"239.1.0.1",[true,[]],3,0]', 1, 28),
	('request[["10.0.0.1","239.1.0.1",0],["10.0.0.2",[2,3]]]', 'request', '[{"channel":["10.0.0.1","239.1.0.1",0],"receiver":["10.0.0.2",[2,3]],"revenue":2.0,"arrived":1006.0000000000014,"status":"admitted","on_arrival":true,"served_since":1006.0000000000014,"served_before":0.0,"withdrawn":false,"decision":[1006.0000000000014,["10.0.0.1","239.1.0.1",0],["10.0.0.2",[2,3]],"admitted","join",2.0,1.0,true,[[[1,1],[2,1]]],[[true,1.0]],[],null,null,null,false],"priority":0,"retry_at":null,"node":2},[2.0]]', 2, 29),
	('member[["239.1.0.1",0],["10.0.0.2",[2,3]]]', 'member', '[["10.0.0.2",[2,3]],"239.1.0.1",[true,[]],3,0]', 2, 30),
	('host["02:00:0a:00:00:02",0]', 'host', '{"mac":"02:00:0a:00:00:02","port":[2,3],"arrived":1006.0000000000014,"heard":1006.0000000000014,"address":"10.0.0.2","routed_from":[],"moved":false,"vlan":0,"addresses6":[],"bounces":0}', 2, 31),
	('request[["10.0.0.1","239.1.0.1",0],["10.0.0.3",[3,3]]]', 'request', '[{"channel":["10.0.0.1","239.1.0.1",0],"receiver":["10.0.0.3",[3,3]],"revenue":2.0,"arrived":1006.0000000000014,"status":"admitted","on_arrival":true,"served_since":1006.0000000000014,"served_before":0.0,"withdrawn":false,"decision":[1006.0000000000014,["10.0.0.1","239.1.0.1",0],["10.0.0.3",[3,3]],"admitted","join",2.0,1.0,true,[[[2,2],[3,1]]],[[true,1.0]],[],null,null,null,false],"priority":0,"retry_at":null,"node":3},[2.0]]', 2, 32),
	('member[["239.1.0.1",0],["10.0.0.3",[3,3]]]', 'member', '[["10.0.0.3",[3,3]],"239.1.0.1",[true,[]],3,0]', 2, 33),
	('request[["10.0.0.3","239.1.0.2",0],["10.0.0.7",[4,4]]]', 'request', '[{"channel":["10.0.0.3","239.1.0.2",0],"receiver":["10.0.0.7",[4,4]],"revenue":0.1,"arrived":1006.0000000000014,"status":"waiting","on_arrival":false,"served_since":null,"served_before":0.0,"withdrawn":false,"decision":[1013.0000000000027,["10.0.0.3","239.1.0.2",0],["10.0.0.7",[4,4]],"waiting","reoffer",0.1,1.0,true,[],[[false,1.0]],[],null,null,null,false],"priority":0,"retry_at":null,"node":4},[0.1]]', 4, 34),
	('member[["239.1.0.2",0],["10.0.0.7",[4,4]]]', 'member', '[["10.0.0.7",[4,4]],"239.1.0.2",[true,[]],3,0]', 2, 35),
	('host["02:00:0a:00:00:07",0]', 'host', '{"mac":"02:00:0a:00:00:07","port":[4,4],"arrived":1006.0000000000014,"heard":1006.0000000000014,"address":"10.0.0.7","routed_from":[],"moved":false,"vlan":0,"addresses6":[],"bounces":0}', 2, 36),
	('request[["10.0.0.1","239.1.0.3",10],["10.0.0.6",[3,4]]]', 'request', '[{"channel":["10.0.0.1","239.1.0.3",10],"receiver":["10.0.0.6",[3,4]],"revenue":3.0,"arrived":1006.0000000000014,"status":"admitted","on_arrival":true,"served_since":1006.0000000000014,"served_before":0.0,"withdrawn":false,"decision":[1006.0000000000014,["10.0.0.1","239.1.0.3",10],["10.0.0.6",[3,4]],"admitted","join",3.0,0.2,true,[[[1,1],[2,1]],[[2,2],[3,1]]],[[true,0.2]],[],null,null,null,false],"priority":2,"retry_at":null,"node":3},[3.0]]', 2, 37),
	('member[["239.1.0.3",10],["10.0.0.6",[3,4]]]', 'member', '[["10.0.0.6",[3,4]],"239.1.0.3",[true,[]],3,10]', 2, 38),
	('host["02:00:0a:00:00:06",10]', 'host', '{"mac":"02:00:0a:00:00:06","port":[3,4],"arrived":1006.0000000000014,"heard":1006.0000000000014,"address":"10.0.0.6","routed_from":[],"moved":false,"vlan":10,"addresses6":[],"bounces":0}', 2, 39),
	('request[["2001:db8::a00:1","ff05::1234",0],["fe80::aff:fe00:6",[3,4]]]', 'request', '[{"channel":["2001:db8::a00:1","ff05::1234",0],"receiver":["fe80::aff:fe00:6",[3,4]],"revenue":3.0,"arrived":1006.0000000000014,"status":"admitted","on_arrival":true,"served_since":1006.0000000000014,"served_before":0.0,"withdrawn":false,"decision":[1006.0000000000014,["2001:db8::a00:1","ff05::1234",0],["fe80::aff:fe00:6",[3,4]],"admitted","join",3.0,0.2,true,[[[1,1],[2,1]],[[2,2],[3,1]]],[[true,0.2]],[],null,null,null,false],"priority":0,"retry_at":null,"node":3},[3.0]]', 2, 40),
	('member[["ff05::1234",0],["fe80::aff:fe00:6",[3,4]]]', 'member', '[["fe80::aff:fe00:6",[3,4]],"ff05::1234",[true,[]],3,0]', 2, 41),
	('host["02:00:0a:00:00:06",0]', 'host', '{"mac":"02:00:0a:00:00:06","port":[3,4],"arrived":1006.0000000000014,"heard":1008.800000000002,"address":null,"routed_from":[2],"moved":false,"vlan":0,"addresses6":["fe80::aff:fe00:6"],"bounces":0}', 3, 42),
	('host["02:00:0a:00:00:05",0]', 'host', '{"mac":"02:00:0a:00:00:05","port":[2,4],"arrived":1006.0000000000014,"heard":1006.0000000000014,"address":"10.0.0.5","routed_from":[],"moved":false,"vlan":0,"addresses6":[],"bounces":0}', 2, 43),
	('request[["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]]]', 'request', '[{"channel":["10.0.0.1","239.1.0.1",0],"receiver":["10.0.0.5",[2,4]],"revenue":1.0,"arrived":1009.6000000000022,"status":"admitted","on_arrival":true,"served_since":1009.6000000000022,"served_before":0.0,"withdrawn":false,"decision":[1009.6000000000022,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],"admitted","join",1.0,0.0,true,[],[[true,0.0]],[],null,null,null,false],"priority":0,"retry_at":null,"node":2},[1.0]]', 3, 44),
	('member[["239.1.0.1",0],["10.0.0.5",[2,4]]]', 'member', '[["10.0.0.5",[2,4]],"239.1.0.1",[true,[]],3,0]', 3, 45),
	('request[["10.0.0.3","239.1.0.2",0],["10.0.0.2",[2,3]]]', 'request', '[{"channel":["10.0.0.3","239.1.0.2",0],"receiver":["10.0.0.2",[2,3]],"revenue":5.0,"arrived":1009.6000000000022,"status":"admitted","on_arrival":true,"served_since":1009.6000000000022,"served_before":0.0,"withdrawn":false,"decision":[1009.6000000000022,["10.0.0.3","239.1.0.2",0],["10.0.0.2",[2,3]],"admitted","join",5.0,1.0,true,[[[3,1],[2,2]]],[[true,1.0]],[],null,null,null,false],"priority":0,"retry_at":null,"node":2},[5.0]]', 3, 46),
	('subscription[["239.1.0.2",0],["10.0.0.2",[2,3]]]', 'subscription', '[["10.0.0.2",[2,3]],"239.1.0.2",null,5.0,0]', 3, 47),
	('channel["10.0.0.4","239.1.0.9",0]', 'channel', '[["10.0.0.4","239.1.0.9",0],4,1000000,[[]],[[]],[],[],0,null,3,true,0.0,[],null,null,null,null,false,[]]', 4, 48),
	('source["10.0.0.4","239.1.0.9",0]', 'source', '{"channel":["10.0.0.4","239.1.0.9",0],"number":5,"port":[4,3]}', 3, 49),
	('bypass[1,1]', 'bypass', '[[1,1],[2,1],[[1,2],[4,1],[3,1]],[["10.0.0.1","239.1.0.3",10]],100000,null,null]', 3, 50),
	('bypass[2,2]', 'bypass', '[[2,2],[3,1],[[2,1],[1,2],[4,1]],[["10.0.0.1","239.1.0.3",10]],100000,null,null]', 3, 51),
	('settings[]', 'settings', '"1274c01973a774883659617b007f9c99cc996a93b3cfce51f8e04bc57d02a644"', 3, 52);
INSERT INTO densecast.superseded OVERRIDING SYSTEM VALUE VALUES
	('ledger', '[["cascade",0.5,0.5,true,1,"hops",200000,20,null,null],0.0,{"requests":0,"offered_revenue":0.0,"admitted":0,"admitted_on_arrival":0,"revenue_on_arrival":0.0,"revenue_late":0.0,"live_revenue":0.0,"inexact":0,"policy_errors":0},{"arrivals":0,"mean_revenue":0.0,"mean_rate_bps":0.0,"departures_per_arrival":0.0,"highest_pressure":0.0,"mean_square_revenue":0.0,"last_arrival":0.0,"arrivals_by_tier":{},"premiums_set_at":0},false,0,false,2,false,{"trees":{"credit":0,"last":null},"waiting":{"credit":0,"last":null}}]', 0, 1, 1),
	('ledger', '[["cascade",0.5,0.5,true,1,"hops",200000,20,null,null],1005.0000000000011,{"requests":1,"offered_revenue":0.05,"admitted":0,"admitted_on_arrival":0,"revenue_on_arrival":0.0,"revenue_late":0.0,"live_revenue":0.0,"inexact":0,"policy_errors":0},{"arrivals":1,"mean_revenue":0.05,"mean_rate_bps":1000000.0,"departures_per_arrival":0.0,"highest_pressure":0.0,"mean_square_revenue":0.0025000000000000005,"last_arrival":1002.0000000000005,"arrivals_by_tier":{"-4":1},"premiums_set_at":0},true,1,false,2,true,{"trees":{"credit":800,"last":null},"waiting":{"credit":1600,"last":null}}]', 1, 2, 2),
	('link', '[[1,2],[4,2],2700000,false,0,0,0.0,1.0]', 1, 2, 3),
	('link', '[[2,1],[1,1],2700000,false,0,0,0.0,1.0]', 1, 2, 4),
	('link', '[[3,1],[2,2],2700000,false,0,0,0.0,1.0]', 1, 2, 5),
	('link', '[[1,1],[2,1],2700000,false,0,0,0.0,1.0]', 1, 2, 6),
	('link', '[[4,2],[1,2],2700000,false,0,0,0.0,1.0]', 1, 2, 7),
	('link', '[[2,2],[3,1],2700000,false,0,0,0.0,1.0]', 1, 2, 8),
	('link', '[[3,2],[4,1],2700000,false,0,0,0.0,1.0]', 1, 2, 9),
	('link', '[[4,1],[3,2],2700000,false,0,0,0.0,1.0]', 1, 2, 10),
	('channel', '[["10.0.0.1","239.1.0.1",0],1,1000000,[[]],[[4]],[],[],0,null,3,false,0.0,[],null,null]', 1, 2, 11),
	('request', '[{"channel":["10.0.0.1","239.1.0.1",0],"receiver":["10.0.0.4",[4,3]],"revenue":0.05,"arrived":1002.0000000000005,"status":"waiting","on_arrival":false,"served_since":null,"served_before":0.0,"withdrawn":false,"decision":[1002.0000000000005,["10.0.0.1","239.1.0.1",0],["10.0.0.4",[4,3]],"waiting","join",0.05,1.0,true,[],[[false,1.0]],[],null,null,null,false],"priority":0,"retry_at":null,"node":4},[0.05]]', 1, 2, 12),
	('channel', '[["10.0.0.3","239.1.0.2",0],3,1000000,[[]],[[]],[],[],0,null,3,false,0.0,[],null,null]', 1, 2, 13),
	('channel', '[["10.0.0.1","239.1.0.3",10],1,100000,[[]],[[]],[],[],0,null,3,false,0.0,[],null,null]', 1, 2, 14),
	('channel', '[["2001:db8::a00:1","ff05::1234",0],1,100000,[[]],[[]],[],[],0,null,3,false,0.0,[],null,null]', 1, 2, 15),
	('ledger', '[["cascade",0.5,0.5,true,1,"hops",200000,20,null,null],1007.4000000000017,{"requests":11,"offered_revenue":15.149999999999999,"admitted":9,"admitted_on_arrival":9,"revenue_on_arrival":4.0,"revenue_late":0.0,"live_revenue":12.6,"inexact":0,"policy_errors":0},{"arrivals":11,"mean_revenue":1.3772727272727272,"mean_rate_bps":836363.6363636364,"departures_per_arrival":0.0390099501,"highest_pressure":0.0,"mean_square_revenue":2.8193181818181814,"last_arrival":1007.2000000000016,"arrivals_by_tier":{"-4":1,"2":4,"-3":1,"1":5},"premiums_set_at":0},false,2,false,2,false,{"trees":{"credit":0,"last":["2001:db8::a00:1","ff05::1234",0]},"waiting":{"credit":2000,"last":null}}]', 2, 3, 16),
	('request', '[{"channel":["10.0.0.1","239.1.0.1",0],"receiver":["10.0.0.5",[2,4]],"revenue":1.0,"arrived":1007.2000000000016,"status":"admitted","on_arrival":true,"served_since":1007.2000000000016,"served_before":0.0,"withdrawn":false,"decision":[1007.2000000000016,["10.0.0.1","239.1.0.1",0],["10.0.0.5",[2,4]],"admitted","join",1.0,0.0,true,[],[[true,0.0]],[],null,null,null,false],"priority":0,"retry_at":null,"node":2},[1.0]]', 2, 3, 17),
	('member', '[["10.0.0.5",[2,4]],"239.1.0.1",[true,[]],3,0]', 2, 3, 18),
	('channel', '[["10.0.0.3","239.1.0.2",0],3,1000000,[[]],[[4]],[],[],0,null,3,false,0.0,[],null,null]', 2, 3, 19),
	('host', '{"mac":"02:00:0a:00:00:06","port":[3,4],"arrived":1006.0000000000014,"heard":1006.0000000000014,"address":null,"routed_from":[],"moved":false,"vlan":0,"addresses6":["fe80::aff:fe00:6"],"bounces":0}', 2, 3, 20),
	('link', '[[1,2],[4,2],2700000,true,0,0,0.0,1.0]', 2, 3, 21),
	('link', '[[2,1],[1,1],2700000,true,0,0,0.0,1.0]', 2, 3, 22),
	('link', '[[3,1],[2,2],2700000,true,0,0,0.0,1.0]', 2, 3, 23),
	('link', '[[1,1],[2,1],2700000,true,0,0,0.0,1.0]', 2, 3, 24),
	('link', '[[4,2],[1,2],2700000,true,0,0,0.0,1.0]', 2, 3, 25),
	('link', '[[2,2],[3,1],2700000,true,0,0,0.0,1.0]', 2, 3, 26),
	('link', '[[3,2],[4,1],2700000,true,0,0,0.0,1.0]', 2, 3, 27),
	('link', '[[4,1],[3,2],2700000,true,0,0,0.0,1.0]', 2, 3, 28),
	('channel', '[["10.0.0.1","239.1.0.3",10],1,100000,[[[1,2,0.1,[1,1]],[2,3,0.1,[2,2]]]],[[3]],[],[],0,null,3,false,0.0,[],null,null]', 2, 3, 29),
	('switch', '[1,{"1":{"description":[1,"06:00:00:01:00:01","s1-eth1",true,10000000000,true],"role":"trunk","peer":[2,1],"linked":true,"floods":true,"was_live":true,"shares_with":null,"had_hosts":false},"2":{"description":[2,"06:00:00:01:00:02","s1-eth2",true,10000000000,true],"role":"trunk","peer":[4,2],"linked":true,"floods":true,"was_live":true,"shares_with":null,"had_hosts":false},"3":{"description":[3,"06:00:00:01:00:03","s1-eth3",true,10000000000,true],"role":"edge","peer":null,"linked":false,"floods":false,"was_live":true,"shares_with":null,"had_hosts":false}}]', 1, 3, 30),
	('switch', '[4,{"1":{"description":[1,"06:00:00:04:00:01","s4-eth1",true,10000000000,true],"role":"trunk","peer":[3,2],"linked":true,"floods":false,"was_live":true,"shares_with":null,"had_hosts":false},"2":{"description":[2,"06:00:00:04:00:02","s4-eth2",true,10000000000,true],"role":"trunk","peer":[1,2],"linked":true,"floods":true,"was_live":true,"shares_with":null,"had_hosts":false},"3":{"description":[3,"06:00:00:04:00:03","s4-eth3",true,10000000000,true],"role":"edge","peer":null,"linked":false,"floods":false,"was_live":true,"shares_with":null,"had_hosts":false},"4":{"description":[4,"06:00:00:04:00:04","s4-eth4",true,10000000000,true],"role":"edge","peer":null,"linked":false,"floods":false,"was_live":true,"shares_with":null,"had_hosts":false}}]', 1, 3, 31),
	('switch', '[3,{"1":{"description":[1,"06:00:00:03:00:01","s3-eth1",true,10000000000,true],"role":"trunk","peer":[2,2],"linked":true,"floods":true,"was_live":true,"shares_with":null,"had_hosts":false},"2":{"description":[2,"06:00:00:03:00:02","s3-eth2",true,10000000000,true],"role":"trunk","peer":[4,1],"linked":true,"floods":false,"was_live":true,"shares_with":null,"had_hosts":false},"3":{"description":[3,"06:00:00:03:00:03","s3-eth3",true,10000000000,true],"role":"edge","peer":null,"linked":false,"floods":false,"was_live":true,"shares_with":null,"had_hosts":false},"4":{"description":[4,"06:00:00:03:00:04","s3-eth4",true,10000000000,true],"role":"edge","peer":null,"linked":false,"floods":false,"was_live":true,"shares_with":null,"had_hosts":false}}]', 1, 3, 32),
	('switch', '[2,{"1":{"description":[1,"06:00:00:02:00:01","s2-eth1",true,10000000000,true],"role":"trunk","peer":[1,1],"linked":true,"floods":true,"was_live":true,"shares_with":null,"had_hosts":false},"2":{"description":[2,"06:00:00:02:00:02","s2-eth2",true,10000000000,true],"role":"trunk","peer":[3,1],"linked":true,"floods":true,"was_live":true,"shares_with":null,"had_hosts":false},"3":{"description":[3,"06:00:00:02:00:03","s2-eth3",true,10000000000,true],"role":"edge","peer":null,"linked":false,"floods":false,"was_live":true,"shares_with":null,"had_hosts":false},"4":{"description":[4,"06:00:00:02:00:04","s2-eth4",true,10000000000,true],"role":"edge","peer":null,"linked":false,"floods":false,"was_live":true,"shares_with":null,"had_hosts":false}}]', 1, 3, 33),
	('ledger', '[["cascade",0.5,0.5,true,1,"hops",200000,20,null,null],1012.6000000000026,{"requests":20,"offered_revenue":28.15,"admitted":18,"admitted_on_arrival":18,"revenue_on_arrival":12.0,"revenue_late":0.0,"live_revenue":24.6,"inexact":0,"policy_errors":0,"cost":0.0},{"arrivals":20,"mean_revenue":1.4075000000000002,"mean_rate_bps":909999.9999999999,"departures_per_arrival":0.11135418723102167,"highest_pressure":0.0,"last_arrival":1009.6000000000022},true,2,false,3,true,{"trees":{"credit":800,"last":["2001:db8::a00:1","ff05::1234",0]},"waiting":{"credit":2000,"last":null}},[],false,0]', 3, 4, 34),
	('link', '[[1,2],[4,2],2700000,false,0,0,0.0,1.0,1.0,0.0,["s1","s4"],true]', 3, 4, 35),
	('link', '[[2,1],[1,1],2700000,false,0,0,0.0,1.0,1.0,0.0,["s2","s1"],true]', 3, 4, 36),
	('link', '[[3,1],[2,2],2700000,false,0,0,0.0,1.0,1.0,0.0,["s3","s2"],true]', 3, 4, 37),
	('link', '[[1,1],[2,1],2700000,false,0,0,0.0,1.0,1.0,0.0,["s1","s2"],true]', 3, 4, 38),
	('link', '[[4,2],[1,2],2700000,false,0,0,0.0,1.0,1.0,0.0,["s4","s1"],true]', 3, 4, 39),
	('link', '[[2,2],[3,1],2700000,false,0,0,0.0,1.0,1.0,0.0,["s2","s3"],true]', 3, 4, 40),
	('link', '[[3,2],[4,1],2700000,false,0,0,0.0,1.0,1.0,0.0,["s3","s4"],true]', 3, 4, 41),
	('link', '[[4,1],[3,2],2700000,false,0,0,0.0,1.0,1.0,0.0,["s4","s3"],true]', 3, 4, 42),
	('switch', '[1,{"1":{"description":[1,"06:00:00:01:00:01","s1-eth1",true,10000000000,true],"role":"trunk","peer":[2,1],"linked":true,"floods":true,"was_live":true,"shares_with":null,"had_hosts":false,"last_peer":[2,1],"flooded":true},"2":{"description":[2,"06:00:00:01:00:02","s1-eth2",true,10000000000,true],"role":"trunk","peer":[4,2],"linked":true,"floods":true,"was_live":true,"shares_with":null,"had_hosts":false,"last_peer":[4,2],"flooded":true},"3":{"description":[3,"06:00:00:01:00:03","s1-eth3",true,10000000000,true],"role":"edge","peer":null,"linked":false,"floods":false,"was_live":true,"shares_with":null,"had_hosts":false,"last_peer":null,"flooded":false}}]', 3, 4, 43),
	('switch', '[2,{"1":{"description":[1,"06:00:00:02:00:01","s2-eth1",true,10000000000,true],"role":"trunk","peer":[1,1],"linked":true,"floods":true,"was_live":true,"shares_with":null,"had_hosts":false,"last_peer":[1,1],"flooded":true},"2":{"description":[2,"06:00:00:02:00:02","s2-eth2",true,10000000000,true],"role":"trunk","peer":[3,1],"linked":true,"floods":true,"was_live":true,"shares_with":null,"had_hosts":false,"last_peer":[3,1],"flooded":true},"3":{"description":[3,"06:00:00:02:00:03","s2-eth3",true,10000000000,true],"role":"edge","peer":null,"linked":false,"floods":false,"was_live":true,"shares_with":null,"had_hosts":false,"last_peer":null,"flooded":false},"4":{"description":[4,"06:00:00:02:00:04","s2-eth4",true,10000000000,true],"role":"edge","peer":null,"linked":false,"floods":false,"was_live":true,"shares_with":null,"had_hosts":false,"last_peer":null,"flooded":false}}]', 3, 4, 44),
	('switch', '[3,{"1":{"description":[1,"06:00:00:03:00:01","s3-eth1",true,10000000000,true],"role":"trunk","peer":[2,2],"linked":true,"floods":true,"was_live":true,"shares_with":null,"had_hosts":false,"last_peer":[2,2],"flooded":true},"2":{"description":[2,"06:00:00:03:00:02","s3-eth2",true,10000000000,true],"role":"trunk","peer":[4,1],"linked":true,"floods":false,"was_live":true,"shares_with":null,"had_hosts":false,"last_peer":[4,1],"flooded":false},"3":{"description":[3,"06:00:00:03:00:03","s3-eth3",true,10000000000,true],"role":"edge","peer":null,"linked":false,"floods":false,"was_live":true,"shares_with":null,"had_hosts":false,"last_peer":null,"flooded":false},"4":{"description":[4,"06:00:00:03:00:04","s3-eth4",true,10000000000,true],"role":"edge","peer":null,"linked":false,"floods":false,"was_live":true,"shares_with":null,"had_hosts":false,"last_peer":null,"flooded":false}}]', 3, 4, 45),
	('switch', '[4,{"1":{"description":[1,"06:00:00:04:00:01","s4-eth1",true,10000000000,true],"role":"trunk","peer":[3,2],"linked":true,"floods":false,"was_live":true,"shares_with":null,"had_hosts":false,"last_peer":[3,2],"flooded":false},"2":{"description":[2,"06:00:00:04:00:02","s4-eth2",true,10000000000,true],"role":"trunk","peer":[1,2],"linked":true,"floods":true,"was_live":true,"shares_with":null,"had_hosts":false,"last_peer":[1,2],"flooded":true},"3":{"description":[3,"06:00:00:04:00:03","s4-eth3",true,10000000000,true],"role":"edge","peer":null,"linked":false,"floods":false,"was_live":true,"shares_with":null,"had_hosts":false,"last_peer":null,"flooded":false},"4":{"description":[4,"06:00:00:04:00:04","s4-eth4",true,10000000000,true],"role":"edge","peer":null,"linked":false,"floods":false,"was_live":true,"shares_with":null,"had_hosts":false,"last_peer":null,"flooded":false}}]', 3, 4, 46),
	('channel', '[["10.0.0.1","239.1.0.1",0],1,1000000,[[[1,2,1.0,[1,1]],[2,3,1.0,[2,2]]]],[[4,2,3]],[],[[4,0.5]],2,null,3,false,0.0,[],null,null]', 2, 4, 47),
	('channel', '[["10.0.0.3","239.1.0.2",0],3,1000000,[[[3,2,1.0,[3,1]]]],[[4,2]],[],[],0,null,3,false,0.0,[],null,null]', 3, 4, 48),
	('request', '[{"channel":["10.0.0.3","239.1.0.2",0],"receiver":["10.0.0.7",[4,4]],"revenue":0.1,"arrived":1006.0000000000014,"status":"waiting","on_arrival":false,"served_since":null,"served_before":0.0,"withdrawn":false,"decision":[1006.0000000000014,["10.0.0.3","239.1.0.2",0],["10.0.0.7",[4,4]],"waiting","join",0.1,1.0,true,[],[[false,1.0]],[],null,null,null,false],"priority":0,"retry_at":null,"node":4},[0.1]]', 2, 4, 49),
	('channel', '[["10.0.0.4","239.1.0.9",0],4,1000000,[[]],[[]],[],[],0,null,3,false,0.0,[],null,null]', 3, 4, 50);
SELECT pg_catalog.setval('densecast.changes_id_seq', 53, true);
SELECT pg_catalog.setval('densecast.generation', 1, false);
SELECT pg_catalog.setval('densecast.state_rowid_seq', 52, true);
SELECT pg_catalog.setval('densecast.superseded_rowid_seq', 50, true);
ALTER TABLE ONLY densecast.changes
    ADD CONSTRAINT changes_pkey PRIMARY KEY (id);
ALTER TABLE ONLY densecast.decisions
    ADD CONSTRAINT decisions_pkey PRIMARY KEY (id);
ALTER TABLE ONLY densecast.events
    ADD CONSTRAINT events_pkey PRIMARY KEY (id);
ALTER TABLE ONLY densecast.segments
    ADD CONSTRAINT segments_pkey PRIMARY KEY (id);
ALTER TABLE ONLY densecast.state
    ADD CONSTRAINT state_key_key UNIQUE (key);
ALTER TABLE ONLY densecast.state
    ADD CONSTRAINT state_pkey PRIMARY KEY (rowid);
ALTER TABLE ONLY densecast.superseded
    ADD CONSTRAINT superseded_pkey PRIMARY KEY (rowid);
CREATE TRIGGER changed AFTER INSERT OR DELETE OR UPDATE ON densecast.state FOR EACH ROW EXECUTE FUNCTION densecast.changed();
