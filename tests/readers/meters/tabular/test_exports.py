"""The same two days, written in the styles of many utilities and loggers, must read the same."""
# ruff: noqa: E501

import random
from datetime import UTC, datetime, timedelta
from itertools import accumulate
from zoneinfo import ZoneInfo

import pytest

ZONE = "Europe/Berlin"
START = datetime(2024, 5, 20, tzinfo=ZoneInfo(ZONE))


class Number(float):
    def __format__(self, spec):
        return f"{float(self):.3f}".replace(".", spec or ".")


def readings(minutes):
    """Per interval: s and e are its ends; i and o are kWh in and out; I and O are registers at the end."""
    rng, count = random.Random(minutes), 2 * 1440 // minutes
    net = [rng.randint(-400, 900) for _ in range(count)]
    taken, sent = [max(wh, 0) for wh in net], [max(-wh, 0) for wh in net]
    for n, (i, o, total_i, total_o) in enumerate(
        zip(taken, sent, accumulate(taken), accumulate(sent), strict=True)
    ):
        s, per_hour = START + timedelta(minutes=minutes * n), 60 // minutes
        e, g = s + timedelta(minutes=minutes), o + rng.randint(0, 300)
        kilo = {
            "i": i,
            "o": o,
            "net": i - o,
            "ikw": i * per_hour,
            "okw": o * per_hour,
            "g": g,
            "l": i - o + g,
        }
        kilo |= {
            "netkw": (i - o) * per_hour,
            "I": 5_432_100 + total_i,
            "O": 765_400 + total_o,
            "x": rng.randint(1, 999),
        }
        yield {name: Number(wh / 1000) for name, wh in kilo.items()} | {
            "s": s, "e": e, "u": s.astimezone(UTC), "last": e - timedelta(seconds=1), "n": n,
            "k": n % (count // 2) + 1, "unix": int(s.timestamp()), "iwh": i, "owh": o, "iw": i * per_hour,
            "ow": o * per_hour, "e24": f"{e:%H:%M}".replace("00:00", "24:00"),
        }  # fmt: skip


# Style: minutes, header, row.
BOTH_WAYS = {
    "us portal": (15, "Name,A PERSON\nAddress,\"1 Main St, Town\"\nAccount Number,123\n\nTYPE,DATE,START TIME,END TIME,IMPORT (kWh),EXPORT (kWh),COST,NOTES", "Electric usage,{s:%Y-%m-%d},{s:%H:%M},{last:%H:%M},{i},{o},${x},"),
    "us delivered": (60, "Meter Number,Date,Start Time,Duration,kWh Delivered,kWh Received,Net", "0551,{s:%m/%d/%Y},{s:%I:%M %p},60,{i},{o},{net}"),
    "texan": (15, "ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,ESTIMATED_ACTUAL,CONSUMPTION_SURPLUSGENERATION", "'1008901,{s:%m/%d/%Y},05/23/2024 07:11:00,{s:%H:%M},{e:%H:%M},{i},A,Consumption\n'1008901,{s:%m/%d/%Y},05/23/2024 07:11:00,{s:%H:%M},{e:%H:%M},{o},A,Surplus Generation"),
    "irish": (30, "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time", "1000,0007,{ikw},Active Import Interval (kW),{e:%d-%m-%Y %H:%M}\n1000,0007,{okw},Active Export Interval (kW),{e:%d-%m-%Y %H:%M}"),
    "australian retailer": (30, "AccountNumber,NMI,DeviceNumber,DeviceType,RegisterCode,RateTypeDescription,StartDate,EndDate,ProfileReadValue (kWh),RegisterReadValue,QualityFlag", "7,6102,70,COMMS4D,70#E1,General Usage,{s:%d/%m/%Y %I:%M:%S %p},{last:%d/%m/%Y %I:%M:%S %p},{i},0,A\n7,6102,70,COMMS4D,70#B1,Solar,{s:%d/%m/%Y %I:%M:%S %p},{last:%d/%m/%Y %I:%M:%S %p},{o},0,A"),
    "australian trial": (30, "CUSTOMER_ID,READING_DATETIME,CALENDAR_KEY,EVENT_KEY,GENERAL_SUPPLY_KWH,CONTROLLED_LOAD_KWH,GROSS_GENERATION_KWH,NET_GENERATION_KWH,OTHER_KWH", "10006414,{s:%Y-%m-%d %H:%M:%S},28{n},0,{i},0,0,{o},0"),
    "suffixes": (30, "NMI,Suffix,Interval End,kWh", "61,E1,{e:%Y%m%d%H%M},{i}\n61,B1,{e:%Y%m%d%H%M},{o}\n61,Q1,{e:%Y%m%d%H%M},{x}"),
    "settlement periods": (30, "MPAN,Settlement Date,Settlement Period,Import kWh,Export kWh", "12000,{s:%d/%m/%Y},{k},{i},{o}"),
    "belgian": (15, "From (date);From (time);Until (date);Until (time);EAN code;Meter;Meter type;Register;Volume;Unit;Validation status;Description", "{s:%d/%m/%Y};{s:%X};{e:%d/%m/%Y};{e:%X};=\"5414\";1S;Digital meter;Offtake Night;{i:,};kWh;Read;\n{s:%d/%m/%Y};{s:%X};{e:%d/%m/%Y};{e:%X};=\"5414\";1S;Digital meter;Injection Night;{o:,};kWh;Read;\n{s:%d/%m/%Y};{s:%X};{e:%d/%m/%Y};{e:%X};=\"5414\";1S;Digital meter;Offtake Reactive;{x:,};kVArh;Read;"),
    "dutch": (60, "Datum;Tijd;Levering normaal (kWh);Levering dal (kWh);Teruglevering (kWh);Gas (m³)", "{s:%d-%m-%Y};{s:%H:%M};{i:,};0;{o:,};{x:,}"),
    "dutch usage": (15, "datum_tijd,verbruik_kwh,teruglevering_kwh", "{s:%d-%m-%Y %H:%M:%S %z},{i},{o}"),
    "german": (15, "Lastgang\nZählpunkt:;DE0001\nZeitraum:;20.05.2024;21.05.2024\n\nDatum;Zeit von;Zeit bis;Bezug [kWh];Einspeisung [kWh];Blindarbeit [kvarh]", "{s:%d.%m.%Y};{s:%H:%M};{e:%H:%M};{i:,};{o:,};{x:,}"),
    "german units row": (15, "Datum;Uhrzeit;Bezug;Lieferung;Status\n;;kW;kW;", "{s:%d.%m.%y};{e24};{ikw:,};{okw:,};W"),
    "german midnight": (15, "Datum;Uhrzeit;Wirkenergie A+ (kWh);Wirkenergie A- (kWh)", "{s:%d.%m.%Y};{e:%H:%M};{i:,};{o:,}"),
    "german inverter": (15, "Zeitstempel;Ladezustand [%];Batterie Laden [W];Netzeinspeisung [W];Netzbezug [W]", "{s:%d.%m.%Y %X};45;7;{ow};{iw}"),
    "obis columns": (15, "Zeitpunkt;1-1:1.29.0 kWh;1-1:2.29.0 kWh;1-1:3.29.0 kvarh", "{e:%d.%m.%Y %H:%M};{i:,};{o:,};{x:,}"),
    "span in a cell": (60, "Zeitraum;Netzbezug (kWh);Rücklieferung (kWh)", "{s:%d.%m.%Y %H:%M} - {e:%d.%m.%Y %H:%M};{i:,};{o:,}"),
    "clock span": (15, "Data;Fascia oraria;Energia prelevata (kWh);Energia immessa (kWh)", "{s:%d/%m/%Y};{s:%H:%M}-{e:%H:%M};{i:,};{o:,}"),
    "french": (30, "Horodate;Énergie soutirée (Wh);Énergie injectée (Wh)", "{e:%Y-%m-%dT%X%z};{iwh};{owh}"),
    "french long": (30, "Identifiant PRM;Date de début;Date de fin;Grandeur physique;Grandeur métier;Unité;Horodate;Valeur;Nature;Pas", "3001;2024-05-20;2024-05-22;PA;CONS;W;{e:%Y-%m-%d %X};{iw};R;PT30M\n3001;2024-05-20;2024-05-22;PA;PROD;W;{e:%Y-%m-%d %X};{ow};R;PT30M"),
    "spanish": (60, "CUPS;Fecha;Hora;AE_kWh;AS_KWh;AE_AUTOCONS_kWh;REAL/ESTIMADO", "ES0021;{s:%d/%m/%Y};{k};{i:,};{o:,};{x:,};R"),
    "spanish 24:00": (60, "cups;fecha;hora;consumo_kWh;metodoObtencion;energiaVertida_kWh", "ES0021;{s:%Y/%m/%d};{e24};{i:,};Real;{o:,}"),
    "portuguese": (15, "Contador;Data;Hora;Consumo registado (kW);Injeção registada (kW);Estado", "18;{e:%Y/%m/%d};{e:%H:%M};{ikw:,};{okw:,};Real"),
    "swedish": (60, "Datum;Förbrukning (kWh);Inmatning (kWh);Temperatur", "{s:%Y-%m-%d %H:%M};{i:,};{o:,};{x:,}"),
    "norwegian": (60, "Fra;Til;Målenavn;Volum;Enhet;Kvalitet", "{s:%d.%m.%Y %H:%M};{e:%d.%m.%Y %H:%M};KWH 60 Forbruk;{i:,};kWh;Målt\n{s:%d.%m.%Y %H:%M};{e:%d.%m.%Y %H:%M};KWH 60 Produksjon;{o:,};kWh;Målt"),
    "danish": (60, "MålepunktsID;Fra_dato;Til_dato;Mængde;Måleenhed;Kvalitet;Type", "5713;{s:%d-%m-%Y %H.%M.%S};{e:%d-%m-%Y %H.%M.%S};{net:,};KWH;Målt;Tidsserie"),
    "polish": (60, "Data;Wartość kWh;Rodzaj", "{s:%Y-%m-%d} {e24};{i:,};pobór\n{s:%Y-%m-%d} {e24};{o:,};oddanie"),
    "research": (15, "dataid,local_15min,air1,car1,furnace1,grid,solar,leg1v", "661,{s:%Y-%m-%d %X}+02,{x},,0.01,{net} kWh,{g} kWh,123.4"),
    "monitor": (15, "Date/Time,Energy Produced (Wh),Energy Consumed (Wh),Exported to Grid (Wh),Imported from Grid (Wh)", "{s:%Y-%m-%d %X %z},{owh},{iwh},{owh},{iwh}"),
    "load and generation": (15, "timestamp,HomeID,LoadKWh,SolarKWh", "{unix},7,{l},{g}"),
    "to and from grid": (30, "UTC time,Energy from grid [kWh],Energy to grid [kWh],Self consumption [kWh]", "{u:%d %b %Y %H:%M},{i},{o},{x}"),
    "in and out": (30, "start,in_wh,out_wh", "{s:%Y-%m-%dT%H:%M},{iwh},{owh}"),
    "negative export": (30, "when\timport kWh\texport kWh", "{s:%a %d %B %Y %H:%M}\t{i}\t-{o}"),
    "date in parts": (30, "Year,Month,Day,Hour,Minute,Net (kWh)", "{s.year},{s.month},{s.day},{s.hour},{s.minute},{net}"),
    "hours from 0": (60, "Date,Hour,Net kWh", "{s:%Y%m%d},{s.hour},{net}"),
    "row numbers": (30, ",id,datetime,net_kwh,price_per_kwh", "{n},9{n},{s:%Y-%m-%d %X},{net},{x}"),
    "energy beside power": (15, "time,import_kw,import_kwh,export_kw,export_kwh", "{unix}000,{ikw},{i},{okw},{o}"),
    "total beside phases": (15, "time,Import L1 (kWh),Import L2 (kWh),Import total (kWh),Export (kWh)", "{unix},{x},{x},{i},{o}"),
    "register beside interval": (15, "Zeit;Zählerstand Bezug (kWh);Bezug (kWh);Einspeisung (kWh)", "{s:%d.%m.%Y %H:%M};{I:,};{i:,};{o:,}"),
    "direction column": (30, "meter_id,interval_start,interval_end,direction,value,uom", "A,{s:%FT%T%z},{e:%FT%T%z},IN,{iwh},Wh\nA,{s:%FT%T%z},{e:%FT%T%z},OUT,{owh},Wh"),
    "delivered to the grid": (30, "time,Delivered to grid (kWh),Received from grid (kWh)", "{unix},{o},{i}"),
    "danish words": (60, "Tid;El leveret til net (kWh);El købt (kWh)", "{s:%Y%m%d%H};{o:,};{i:,}"),
    "british codes": (30, "Day,Half Hour,AI kWh,AE kWh", "{s:%F},{k},{i},{o}"),
    "abbreviations": (30, "Date,Interval,imp,exp\nUnit,,kWh,kWh", "{s:%F},{s:%H%M},{i},{o}"),
    "suffix columns": (30, "NMI,Date,E1,B1,Q1,UOM", "61,{s:%F %R},{i},{o},{x},kWh"),
    "logger": (15, "Date & Time,Grid [kW],Solar [kW],Solar+ [kW]", "{unix},{netkw},0,0"),
    "no header": (60, "", "{s:%Y-%m-%d %H:%M},{net}"),
    "dutch registers": (15, "time,Import T1 kWh,Import T2 kWh,Export T1 kWh,Export T2 kWh,L1 max W\n2024-05-20 00:00,5432.100,99.000,765.400,12.000,5", "{e:%Y-%m-%d %H:%M},{I},99.000,{O},12.000,{iw}"),
    "obis registers": (60, "Zeit;OBIS;Wert;Einheit\n20.05.2024 00:00;1.8.0;5432,100;kWh\n20.05.2024 00:00;2.8.0;765,400;kWh", "{e:%d.%m.%Y %H:%M};1.8.0;{I:,};kWh\n{e:%d.%m.%Y %H:%M};2.8.0;{O:,};kWh"),
}  # fmt: skip
IMPORT_ONLY = {
    "british": (30, "Consumption (kWh), Estimated Cost Inc. Tax (p), Start, End", "{i}, {x}, {s:%FT%T%z}, {e:%FT%T%z}"),
    "french titles": (30, "Identifiant PRM;Type de donnees;Date de debut;Date de fin;Grandeur physique;Grandeur metier;Unite;Pas en minutes\n0123;Courbe de charge;20/05/2024;22/05/2024;Energie active;Consommation;W;\nHorodate;Valeur", "{e:%FT%T%z};{iw}"),
    "finnish": (15, "Mittauspisteen tunnus;Tuotteen tyyppi;Resoluutio;Yksikkötyyppi;Lukeman tyyppi;Alkuaika;Määrä;Laatu", "6430;8716867000030;PT15M;kWh;BN01;{u:%FT%TZ};{i:,}000;OK"),
    "austrian": (15, "Messzeitpunkt;Gemessener Verbrauch (kWh);Ersatzwert;", "{e:%d.%m.%Y %H:%M};{i:,};;"),
    "austrian community": (15, "Messzeitpunkt;Verbrauch (kWh);Qualität;Eigendeckung (kWh);Qualität EG", "{e:%d.%m.%Y %H:%M};{i:,};L1;{x:,};L1"),
    "canadian": (60, "Contrat;Date et heure;kWh;Code de consommation;Température moyenne (°C)", "0312;{s:%F %T};{i:,};R;-{k}"),
    "tariff column": (30, "ts,kwh,tariff,rate", "{s:%F %T},{i},Standard,0.28"),
    "unit column": (60, "Usage Date,Hour Ending,Usage,Units,Cost", "{s:%m/%d/%Y},{k},{i},kWh,{x}"),
    "long dates": (60, "Interval start;Usage kWh", '"{s:%A, %B %d, %Y %I:%M %p}";{i}'),
    "home automation": (60, "entity_id,state,last_changed\nsensor.energy,5432.100,2024-05-19T22:00:00.000Z", "sensor.energy,{I},{e:%FT%T.000%z}"),
}  # fmt: skip


@pytest.mark.parametrize("style", [*BOTH_WAYS, *IMPORT_ONLY])
def test_an_export_reads_to_the_same_intervals_with_only_the_zone(read, style):
    minutes, header, row = (BOTH_WAYS | IMPORT_ONLY)[style]
    rows = list(readings(minutes))
    (meter,) = read(header, *(row.format(**cells) for cells in rows), timezone=ZONE).meters
    slots = meter.resample(int(START.timestamp()), 60 * minutes, len(rows))
    assert slots.import_wh.tolist() == [cells["iwh"] for cells in rows]
    assert slots.export_wh.tolist() == [cells["owh"] * (style in BOTH_WAYS) for cells in rows]
    assert meter.intervals == len(rows)
    assert not slots.missing.any()
    assert abs((slots.load_wh - slots.pv_wh) - (slots.import_wh - slots.export_wh)).max() == 0
